"""What every layer uses: diagnostics, sweeps, the process pool and atomic files."""
