"""Pictures of volumes, geometries and fits. Matplotlib is imported only to draw one."""
