/* A clock that tells how long a job would take with a core for each rank, however few cores there are.
 *
 * Preloaded, it wraps the blocking calls through MPI's profiling interface. The clock runs with the thread's CPU time,
 * stands still inside those calls, and is set to that of the latest rank at each collective. So it leaves out the
 * network, and waits for point-to-point messages.
 */
#include <mpi.h>
#include <time.h>

static double ahead; /* of the CPU time */
static int depth;    /* an MPI library may build one call from others */

double dist_loewner_path(void)
{
    struct timespec used;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
    return used.tv_sec + 1e-9 * used.tv_nsec + ahead;
}

static double stop(MPI_Comm together)
{
    double reading = dist_loewner_path();
    if (depth++ == 0 && together != MPI_COMM_NULL)
        PMPI_Allreduce(MPI_IN_PLACE, &reading, 1, MPI_DOUBLE, MPI_MAX, together);
    return reading;
}

static void resume(double reading)
{
    if (--depth == 0)
        ahead += reading - dist_loewner_path();
}

#define WRAP(name, together, parameters, arguments) \
    int MPI_##name parameters                       \
    {                                               \
        double reading = stop(together);            \
        int code = PMPI_##name arguments;           \
        resume(reading);                            \
        return code;                                \
    }

typedef const void *In;
typedef void *Out;
typedef const int *Ints;
typedef MPI_Datatype Type;

WRAP(Barrier, c, (MPI_Comm c), (c))
WRAP(Comm_dup, c, (MPI_Comm c, MPI_Comm *made), (c, made))
WRAP(Comm_split, c, (MPI_Comm c, int colour, int key, MPI_Comm *made), (c, colour, key, made))
WRAP(Comm_split_type, c, (MPI_Comm c, int kind, int key, MPI_Info i, MPI_Comm *made), (c, kind, key, i, made))
WRAP(Comm_create, c, (MPI_Comm c, MPI_Group g, MPI_Comm *made), (c, g, made))
WRAP(Bcast, c, (Out y, int n, Type t, int root, MPI_Comm c), (y, n, t, root, c))
WRAP(Reduce, c, (In x, Out y, int n, Type t, MPI_Op op, int root, MPI_Comm c), (x, y, n, t, op, root, c))
WRAP(Allreduce, c, (In x, Out y, int n, Type t, MPI_Op op, MPI_Comm c), (x, y, n, t, op, c))
WRAP(Scan, c, (In x, Out y, int n, Type t, MPI_Op op, MPI_Comm c), (x, y, n, t, op, c))
WRAP(Exscan, c, (In x, Out y, int n, Type t, MPI_Op op, MPI_Comm c), (x, y, n, t, op, c))
WRAP(Reduce_scatter, c, (In x, Out y, Ints n, Type t, MPI_Op op, MPI_Comm c), (x, y, n, t, op, c))
WRAP(Reduce_scatter_block, c, (In x, Out y, int n, Type t, MPI_Op op, MPI_Comm c), (x, y, n, t, op, c))
WRAP(Gather, c, (In x, int m, Type s, Out y, int n, Type t, int root, MPI_Comm c), (x, m, s, y, n, t, root, c))
WRAP(Scatter, c, (In x, int m, Type s, Out y, int n, Type t, int root, MPI_Comm c), (x, m, s, y, n, t, root, c))
WRAP(Allgather, c, (In x, int m, Type s, Out y, int n, Type t, MPI_Comm c), (x, m, s, y, n, t, c))
WRAP(Alltoall, c, (In x, int m, Type s, Out y, int n, Type t, MPI_Comm c), (x, m, s, y, n, t, c))
WRAP(Allgatherv, c, (In x, int m, Type s, Out y, Ints n, Ints at, Type t, MPI_Comm c), (x, m, s, y, n, at, t, c))
WRAP(Gatherv, c, (In x, int m, Type s, Out y, Ints n, Ints at, Type t, int root, MPI_Comm c),
     (x, m, s, y, n, at, t, root, c))
WRAP(Scatterv, c, (In x, Ints m, Ints from, Type s, Out y, int n, Type t, int root, MPI_Comm c),
     (x, m, from, s, y, n, t, root, c))
WRAP(Alltoallv, c, (In x, Ints m, Ints from, Type s, Out y, Ints n, Ints at, Type t, MPI_Comm c),
     (x, m, from, s, y, n, at, t, c))

WRAP(Send, MPI_COMM_NULL, (In x, int n, Type t, int to, int tag, MPI_Comm c), (x, n, t, to, tag, c))
WRAP(Recv, MPI_COMM_NULL, (Out y, int n, Type t, int from, int tag, MPI_Comm c, MPI_Status *found),
     (y, n, t, from, tag, c, found))
WRAP(Probe, MPI_COMM_NULL, (int from, int tag, MPI_Comm c, MPI_Status *found), (from, tag, c, found))
WRAP(Mprobe, MPI_COMM_NULL, (int from, int tag, MPI_Comm c, MPI_Message *m, MPI_Status *found), (from, tag, c, m, found))
WRAP(Wait, MPI_COMM_NULL, (MPI_Request *r, MPI_Status *found), (r, found))
WRAP(Waitall, MPI_COMM_NULL, (int n, MPI_Request r[], MPI_Status *found), (n, r, found))
WRAP(Waitany, MPI_COMM_NULL, (int n, MPI_Request r[], int *which, MPI_Status *found), (n, r, which, found))
