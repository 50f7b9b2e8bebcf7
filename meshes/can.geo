// An upright cylinder, as tall as it is wide, in curved tetrahedra. Gravity points down z.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 1, 0.5};
Mesh.MeshSizeMax = 0.3;

Physical Surface("side") = {1};
Physical Surface("lid") = {2};
Physical Surface("base") = {3};
Physical Volume("fluid") = {1};
