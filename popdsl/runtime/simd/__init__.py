"""Vector code for lanes of replicates. All use of Numba's and LLVM's internals is here."""
