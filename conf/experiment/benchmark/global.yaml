# @package _global_
name: global
constellation: {planes: 6, per_plane: 4}
earth: sphere
