"""What depends only on the equations, and so is worked out once for all meshes."""
