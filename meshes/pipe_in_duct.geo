// A round pipe below the centre of a square duct. The circle is meshed with curved cells.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Disk(2) = {0.5, 0.4, 0, 0.15};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Mesh.MeshSizeMax = 0.15;

// The difference renumbers the curves, so they are picked by where they lie.
pipe() = Curve In BoundingBox{0.3, 0.2, -1, 0.7, 0.6, 1};
duct() = Abs(Boundary{ Surface{3}; });
duct() -= pipe();
Physical Curve("pipe") = {pipe()};
Physical Curve("duct") = {duct()};
Physical Surface("fluid") = {3};
