"""The result folder: summary, tables, XDMF, plots and checkpoints."""
