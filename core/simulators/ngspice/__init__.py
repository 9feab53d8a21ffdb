"""ngspice, kept loaded in a child process."""
