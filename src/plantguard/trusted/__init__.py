"""All of the Python that the guarantee rests on. It imports nothing else of plantguard but errors.

It takes a model as the user stated it, and gives the kernel its problem:

- `model/` has that statement, and makes it a discrete step that repeats with each turn.
- `problem/` adds rate limits, parameters and errors, and assembles what the kernel believes.
- `terminal/` has the proofs of an ending that are made once, when a filter is built.
- `binding/` turns the result into tapes and structs, for the library and for an export.
- `symbolic/` has the operations on CasADi's graphs that those need.

What `design/` hands to these is a hint: with a wrong one, a proof fails or is less useful.
"""
