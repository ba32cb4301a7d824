"""The built-in metrics, one file for each, which `registry` lists.

`gaps` and `ephemerides` hold the verified passes and gaps that the others build on. torch is imported only
inside a term's relaxed form, so measuring a design does not wait for it.

A term's docstring, after its first line, is its section of docs/metrics.md, which is generated.
"""
