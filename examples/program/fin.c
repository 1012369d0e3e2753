/* The heat that a pin fin sheds, by finite differences.
 *
 * Usage: fin CONDUCTIVITY TRANSFER LENGTH CELLS
 *
 * The excess temperature u solves u'' = m^2 u, with u = BASE at the wall and u' = 0 at the tip.
 */
#include <stdio.h>
#include <stdlib.h>

static const double PI = 3.14159265358979323846, DIAMETER = 0.005, BASE = 80;

int main(int argc, char **argv) {
    if (argc != 5) {
        fprintf(stderr, "usage: fin CONDUCTIVITY TRANSFER LENGTH CELLS\n");
        return 2;
    }
    double conductivity = atof(argv[1]), transfer = atof(argv[2]), length = atof(argv[3]);
    int cells = atoi(argv[4]);
    if (conductivity <= 0 || cells < 1) {
        fprintf(stderr, "the conductivity and the number of cells must be above 0\n");
        return 1;
    }
    printf("solving on %d cells\n", cells);

    /* March from the tip with u = 1, and scale to the wall's temperature afterwards. */
    double dx = length / cells, mdx2 = 4 * transfer / (conductivity * DIAMETER) * dx * dx;
    double u = 1, rise = mdx2 / 2, integral = 0;
    for (int i = 0; i < cells; i++) {
        integral += dx * (u + rise / 2);
        u += rise;
        rise += mdx2 * u;
    }
    double heat = transfer * PI * DIAMETER * integral * BASE / u;
    printf("{\"heat\": %.17g, \"tip\": %.17g}\n", heat, BASE / u);
    return 0;
}
