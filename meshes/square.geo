// The unit square in triangles: the least that a drawing needs.
// Cells may be coarse. The solver raises the order and refines where the flow needs it.
size = 0.15;
Point(1) = {0, 0, 0, size};
Point(2) = {1, 0, 0, size};
Point(3) = {1, 1, 0, size};
Point(4) = {0, 1, 0, size};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1, 2, 3, 4};
Plane Surface(1) = {1};

// Each physical curve is a wall, which the case file names as [walls.NAME].
Physical Curve("cold") = {4};
Physical Curve("hot") = {2};
Physical Curve("ends") = {1, 3};
Physical Surface("fluid") = {1};
