# One problem on several devices.
devices: 2
