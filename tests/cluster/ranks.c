/* Each task adds the speed to a total. The first run on three tasks hangs. */
#include <fcntl.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int main(int argc, char **argv) {
    int rank, size, hangs = 0;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    double speed = atof(argv[1]), total;
    MPI_Reduce(&speed, &total, 1, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
    if (rank == 0 && size == 3) hangs = open(argv[2], O_CREAT | O_EXCL, 0644) >= 0;
    MPI_Bcast(&hangs, 1, MPI_INT, 0, MPI_COMM_WORLD);
    if (hangs) sleep(600);
    if (rank == 0) printf("total = %.17g\nsize = %d\n", total, size);
    MPI_Finalize();
    return 0;
}
