// A steel bracket with a copper insert, in metres. Mesh it with: gmsh -2 bracket.geo
size = 0.01;
Point(1) = {0, 0, 0, size};        Point(2) = {0.06, 0, 0, size};    Point(3) = {0.1, 0, 0, size};
Point(4) = {0.1, 0.02, 0, size};   Point(5) = {0.06, 0.02, 0, size}; Point(6) = {0.02, 0.02, 0, size};
Point(7) = {0.02, 0.06, 0, size};  Point(8) = {0, 0.06, 0, size};
For i In {1:8}
    Line(i) = {i, i % 8 + 1};
EndFor
Line(9) = {2, 5};
Curve Loop(1) = {1, 9, 5, 6, 7, 8};  Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -9};       Plane Surface(2) = {2};
Physical Surface("steel") = {1};
Physical Surface("copper") = {2};
Physical Curve("hot") = {7};
Physical Curve("air") = {1, 2, 3, 4, 5, 6, 8};
