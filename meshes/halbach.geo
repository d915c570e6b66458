// A Halbach ring of 16 segments, in mm: load it with unit "mm".
// Segment k is centred at the angle 360 (k - 1) / 16 degrees from the x axis. For a dipole field
// along +x in the bore, magnetize it in the xy plane at twice that angle.
SetFactory("OpenCASCADE");

inner = 20;
outer = 40;
height = 30;
count = 16;

angle = 2 * Pi / count;
For k In {1:count}
  sector = newv;
  Cylinder(sector) = {0, 0, -height / 2, 0, 0, height, outer, angle};
  bore = newv;
  Cylinder(bore) = {0, 0, -height / 2, 0, 0, height, inner};
  segment() = BooleanDifference{ Volume{sector}; Delete; }{ Volume{bore}; Delete; };
  Rotate {{0, 0, 1}, {0, 0, 0}, (k - 1.5) * angle} { Volume{segment()}; }
  Physical Volume(Sprintf("segment_%g", k), k) = {segment()};
EndFor
