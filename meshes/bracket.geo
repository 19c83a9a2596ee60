// A steel bracket with a fillet, and a round copper tip with a hole, in metres. Mesh it with: gmsh -2 -order 2 bracket.geo
size = 0.01;
Point(1) = {0, 0, 0, size};         Point(2) = {0.06, 0, 0, size};     Point(3) = {0.09, 0, 0, size};
Point(4) = {0.1, 0.01, 0, size};    Point(5) = {0.09, 0.02, 0, size};  Point(6) = {0.06, 0.02, 0, size};
Point(7) = {0.03, 0.02, 0, size};   Point(8) = {0.02, 0.03, 0, size};  Point(9) = {0.02, 0.06, 0, size};
Point(10) = {0, 0.06, 0, size};     Point(11) = {0.09, 0.01, 0, size}; Point(12) = {0.03, 0.03, 0, size};
Point(13) = {0.094, 0.01, 0, size}; Point(14) = {0.09, 0.014, 0, size};
Point(15) = {0.086, 0.01, 0, size}; Point(16) = {0.09, 0.006, 0, size};
Line(1) = {1, 2};  Line(2) = {2, 3};  Circle(3) = {3, 11, 4};  Circle(4) = {4, 11, 5};  Line(5) = {5, 6};
Line(6) = {6, 7};  Circle(7) = {7, 12, 8};  Line(8) = {8, 9};  Line(9) = {9, 10};  Line(10) = {10, 1};
Line(11) = {2, 6};
For i In {0:3}
    Circle(12 + i) = {13 + i, 11, 13 + (i + 1) % 4};
EndFor
Curve Loop(1) = {1, 11, 6:10};  Plane Surface(1) = {1};
Curve Loop(2) = {2:5, -11};     Curve Loop(3) = {12:15};  Plane Surface(2) = {2, 3};
Physical Surface("steel") = {1};
Physical Surface("copper") = {2};
Physical Curve("hot") = {9};
Physical Curve("air") = {1:8, 10, 12:15};
Physical Curve("joint") = {11};
