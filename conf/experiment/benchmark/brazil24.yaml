# @package _global_
name: brazil24
targets: {kind: region, name: Brazil}
