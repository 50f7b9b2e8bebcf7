"""Pictures, drawn from a result folder alone: pyvista for fields, matplotlib for curves."""
