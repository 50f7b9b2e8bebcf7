// A section through a room, with a radiator under its window. Lengths are in room heights.
width = 1.5;
size = 0.15;
Point(1) = {0, 0, 0, size / 2};
Point(2) = {width, 0, 0, size};
Point(3) = {width, 1, 0, size};
Point(4) = {0, 1, 0, size};
Point(5) = {0, 0.9, 0, size / 2};  // the top of the window
Point(6) = {0, 0.45, 0, size / 2}; // the sill
For side In {1:5}
  Line(side) = {side, side + 1};
EndFor
Line(6) = {6, 1};
Curve Loop(1) = {1:6};

// The radiator stands clear of the wall. Its ends are round, since a sharp corner that juts
// into the flow converges slowly.
x = 0.13; r = 0.03; low = 0.12; high = 0.34;
Point(11) = {x, low, 0, size / 3};
Point(12) = {x, high, 0, size / 3};
Point(13) = {x + r, low, 0, size / 3};
Point(14) = {x + r, high, 0, size / 3};
Point(15) = {x, high + r, 0, size / 3};
Point(16) = {x - r, high, 0, size / 3};
Point(17) = {x - r, low, 0, size / 3};
Point(18) = {x, low - r, 0, size / 3};
Line(11) = {13, 14};
Circle(12) = {14, 12, 15};
Circle(13) = {15, 12, 16};
Line(14) = {16, 17};
Circle(15) = {17, 11, 18};
Circle(16) = {18, 11, 13};
Curve Loop(2) = {11:16};
Plane Surface(1) = {1, 2};

Physical Curve("radiator") = {11:16};
Physical Curve("window") = {5};
Physical Curve("floor") = {1};
Physical Curve("ceiling") = {3};
Physical Curve("walls") = {2, 4, 6};
Physical Surface("air") = {1};
