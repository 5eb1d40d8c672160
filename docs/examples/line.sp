A clock line of eight lossy sections, with a load at its end
.subckt section in out
R1 in middle 2.5
L1 middle out 0.2n
C1 out 0 80f
.ends
.subckt pair in out
X1 in middle section
X2 middle out section
.ends
X1 driver a pair
X2 a b pair
X3 b c pair
X4 c load pair
Cload load 0 200f
.end
