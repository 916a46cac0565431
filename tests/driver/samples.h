/* One graph as people save it: a triangle 1, 2, 3 with a tail to 4. The edge from 1 to 2 may have weight 1.5. */
#include "driver/model/model.h"
#include "check.h"

#define BANNER "%%MatrixMarket matrix coordinate "

typedef struct {
  const char *text;
  double      weight;
  const char *last_name;
} GraphSample;

static const GraphSample graphs[] = {
    {BANNER "pattern symmetric\n4 4 4\n2 1\n3 1\n3 2\n4 3\n", 1, "4"},
    {BANNER "real general\n6 6 6\n1 2 1.5\n2 1 1.5\n3 1 1\n2 3 1\n4 3 1\n4 4 9", 1.5, "4"},
    {"\xef\xbb\xbf% note\r\n%matrixmarket MATRIX coordinate REAL symmetric\r\n\r\n 4\t4 4\r\n2 1 15d-1\r\n3 1 1.\r\n3 "
     "2 +1\r\n4 3 1\r\n",
     1.5, "4"},
    {"%%MatrixMarket matrix array real symmetric\n4 4\n0\n1.5\n1\n0\n0\n1\n0\n0\n1\n0\n", 1.5, "4"},
    {"# SNAP\n0\t1\n1\t0\n0\t2\n1\t2\n2\t3\n", 1, "3"},
    {"% sym posweighted\n% 4 4 4\n1 2 1.5 99\n1 3 1 98\n2 3\t1 97\n3 4 1 96\n", 1.5, "4"},
    {"100 9000000000000\r10 20\r10 100\r20 100 # remark\r", 1, "9000000000000"},
    {"1 2 1,5\n1 3 1\n2 3 1\n3 4 1,0\n", 1.5, "4"},
    {"Roads from A to B\n1 2\n1 3\n2 3\n3 4\n", 1, "4"},
    {"u,v\n1,2\n1,3\n2,3\n3,4\n", 1, "4"},
    {"a 2\na 3\n2 3\n2 a\nb a\n", 1, "b"},
    {"b a\na 2\na 3\n2 3\n", 1, "b"},
    {"sep=;\nMy graph;;\n;;\nSOURCE;Target;Weight\n1;2;1,5\n1;3;1\n2;3;1\n3;4;1\n;;\n", 1.5, "4"},
    {",source,target,weight\n0,1.0,2.0,1.5\n1,1.0,3.0,1\n2,2.0,3.0,1\n3,3.0,4.0,1\n", 1.5, "4.0"},
    {"Weight,Type,Target,Source\n1.5,x,1,2\n1,x,1,3\n1,x,2,3\n1,x,3,4\n", 1.5, "4"},
    {"from,to,year\n1,2,1999\n1,3,2000\n2,3,2001\n3,4,2002\n", 1, "4"},
    {"from,to,remark\n1,2,new\n1,3,\n2,3,old\n3,4,\n", 1, "4"},
    {"Von\tNach\tKm\nA a\tB b\t1,5\nA a\tC, c\t1\nB b\tC, c\t1\nC, c\tD d\t1\n", 1.5, "D d"},
    {"\"a\", \"b\" ,\"1.5\"\na,c,1\nb,c,1\nc,\"d, \"\"e\"\"\",1\n", 1.5, "d, \"e\""},
    /* R and pandas, with their row names */
    {"\"\",\"V1\",\"V2\"\n\"1\",5,6\n\"2\",5,7\n\"3\",6,7\n\"4\",7,8\n", 1, "8"},
    {"\"a\" \"b\" \"c\"\n\"9\" 5 6 1.5\n\"2\" 5 7 1\n\"3\" 6 7 1\n\"4\" 7 8 1\n", 1.5, "8"},
    {"from\tto\n1\ta\tb\n2\ta\tc\n3\tb\tc\n4\tc\td\n", 1, "d"},
    {",0,1\n0,5,6\n1,5,7\n2,6,7\n3,7,8\n", 1, "8"},
    {"Unnamed: 0,u,v,km\n0,5,6,1.5\n1,5,7,1\n2,6,7,1\n3,7,8,1\n", 1.5, "8"},
    {"99998,99999\n99998,1e+05\n99999,100000\n1.000000e+05,100001\n", 1, "100001"},
    {" source target\n0 \"a, a\" \"b, b\"\n1 \"a, a\" \"c, c\"\n2 \"b, b\" \"c, c\"\n3 \"c, c\" \"d, d\"\n", 1, "d, d"},
    /* Headers in comments */
    {"# made today\n# source target time\n1 2 1990\n1 3 1995\n2 3 2001\n3 4 2002\n", 1, "4"},
    {"% weight,from,to\n1.5,1,2\n1,1,3\n1,2,3\n1,3,4\n", 1.5, "4"},
    /* networkx */
    {"a b {'color': 'dark red', 'weight': 1.5}\na c {}\nb c {'old_weight': 7}\nc d {'weight': np.float64(1.0)}\n", 1.5,
     "d"},
    {"(0, 0) (0, 1) {}\n(0, 0) (1, 0) {}\n(0, 1) (1, 0) {}\n(1, 0) (1, 1) {}\n", 1, "(1, 1)"},
    {"(0, 0),(0, 1)\n(0, 0),(1, 0)\n(0, 1),(1, 0)\n(1, 0),(1, 1)\n", 1, "(1, 1)"},
    /* Dense matrices */
    {"0 1.5 1 0\n1.5 0 1 0\n1 1 0 1\n0 0 1 0\n", 1.5, "3"},
    {",d,a,b,c\nd,0,0,0,1\na,0,0,1,1\nb,0,1,0,1\nc,1,1,1,0\n", 1, "d"},
    {"\"V1\" \"V2\" \"V3\" \"V4\"\n\"1\" 0 1 1 0\n\"2\" 1 0 1 0\n\"3\" 1 1 0 1\n\"4\" 0 0 1 0\n", 1, "4"},
    {"0,1,2,3\n0,1,1,0\n1,0,1,0\n1,1,0,1\n0,0,1,0\n", 1, "3"},
    {" 5 6 7 8\n5 0 1 1 0\n6 1 0 1 0\n7 1 1 0 1\n8 0 0 1 0\n", 1, "8"},
    {BANNER "unsigned-integer symmetric\n4 4 4\n2 1 1\n3 1 1\n3 2 1\n4 3 1\n", 1, "4"},
};

/* Values 1, 2; 3, 4; 5, 6; 7, 8 for the nodes of the second graph above, whose file lists two more */
static const char *const tables[] = {
    "1 2\n3 4\n5 6\n7 8\n",
    "1;2,0\n3;4\n5;6\n7;8\n0;0\n0;0\n",
    "1\n2\n3\n4\n5\n6\n7\n8\n",
    "id,first,second\n4,7,8\n6,0,0\n1,1,2\n3,5,6\n2,3,4\n",
    "A title\nY,remark,Node,X\n8,p,4,7\n2,q,1,1\n6,,3,5\n4,r,2,3\n",
    "%%MatrixMarket matrix array real general\n4 2\n1\n3\n5\n7\n2\n4\n6\n8\n",
    "1 3 5 7\n2 4 6 8\n",
    ",a,b\n0,1,2\n1,3,4\n2,5,6\n3,7,8\n",
    "\"y\" \"x\"\n\"1\" 2 1\n\"2\" 4 3\n\"3\" 6 5\n\"4\" 8 7\n",
    "# y x\n2 1\n4 3\n6 5\n8 7\n",
    "id,Lat,Lon\n1,2,1\n2,4,3\n3,6,5\n4,8,7\n",
};

/* A model that has every kind of line */
static const char model_text[] = "# note\r\nk = 2**3 # eight\nr = hypot(x, y) \\\n + k\nu.diffusion = 1 + r\n"
                                 "u.reaction = -u^2 + (t < 1 ? v : min(u, v))\nu.initial = normal()\n"
                                 "u.velocity = 1, y\nu.boundary.left = robin 1, k, t\nv.boundary = periodic\n"
                                 "observe.s = sqrt(mean((u - mean(u))^2))\ndomain.x = 0, pi\ntime.end = k;\n";

static const char *const  headings[] = {"x|lon", "y|lat"};
static const Wanted       pairs      = {2, 2, headings, {0}, PETSC_TRUE};
static const GraphOptions usual      = {0};

static inline PetscErrorCode SaveBytes(const char path[], const void *bytes, size_t size)
{
  FILE *file;

  PetscFunctionBegin;
  (void)remove(path); /* some file systems flush a file that is truncated */
  Check(file = fopen(path, "wb"));
  Check(fwrite(bytes, 1, size, file) == size);
  Check(!fclose(file));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Reads a graph, and keeps only its nodes */
static inline PetscErrorCode LoadNodes(const char text[], Nodes *nodes)
{
  Rows       rows  = {0};
  GraphNotes notes = {0};

  PetscFunctionBegin;
  PetscCall(SaveBytes("f", text, strlen(text)));
  PetscCall(GraphRead("f", &usual, &rows, nodes, &notes));
  RowsDestroy(&rows);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The caller destroys the model, after an error too */
static inline PetscErrorCode LoadModel(const char text[], const char changes[], Model *model)
{
  PetscFunctionBegin;
  PetscCall(SaveBytes("f", text, strlen(text)));
  PetscCall(ModelCreate("f", changes, DOMAIN_GRID, model));
  PetscFunctionReturn(PETSC_SUCCESS);
}
