"""What the compiled CPU kernels share: SIMD lanes, access geometry, the compile cache and threads."""
