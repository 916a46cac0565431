/* Files as people save them give the clean file's result, and bad ones an error with the line and the cause */
// TEST
#include "samples.h"

static const char *const bad_graphs[][2] = {
    {"", "f: the file is empty"},
    {"# nothing\n", "only comments"},
    {"\x1f\x8b\x08", "gzip"},
    {"1 1\n", "no edge between two different nodes"},
    {"1 2 1\n2 3\n3 4 1\n", "f, line 2: found 2 fields"},
    {"1,2,1\n2,3,n/a\n", "f, line 2: \"n/a\" in column 3"},
    {"a,b,km\n1,2,1\n2,3,n/a\n", "f, line 3: \"n/a\" in column 3"},
    {"from,to,weight\n1,2,1\n2,3,1,5\n3,4,1\n", "f, line 3: found 4 fields"},
    {"1 2 1e999\n", "not a finite number"},
    {"1 2 1\n\n2 3 -1\n", "f, line 3: the edge between 2 and 3 has weight -1"},
    {"a b 1\r\nb a 2\r\n", "f, line 2: the edge between a and b has weight 2, but 1 on line 1"},
    {"1;2;1.200\n2;3;15\n", "f, line 1: three digits"},
    {"1\t2\t1,200\n2\t3\t1.5\n", "line 2 has a decimal point and line 1 a decimal comma"},
    {"a,b\n\"c,d\ne,f\n", "f, line 2: a quotation mark"},
    {"% bip unweighted\n1 1\n1 2\n", "bipartite"},
    {BANNER "complex general\n2 2 1\n2 1 1 0\n", "f, line 1: the values are \"complex\""},
    {BANNER "pattern general\n2 3 1\n2 1\n", "square"},
    {BANNER "pattern general\n2 2 1\n0 1\n", "f, line 3: the index \"0\""},
    {BANNER "pattern general\n3 3 1\n2 1\n3 1\n", "f, line 4: more entries"},
    {BANNER "pattern general\n3 3 700000000\n2 1\n", "ends after 1 of its 700000000"},
    {BANNER "pattern general\n3 3 99999999999\n2 1\n", "f, line 2: the header claims 99999999999 entries"},
    {BANNER "pattern general\n400000000 400000000 1\n2 1\n", "f, line 2: the header claims 400000000 rows"},
    {"1 1 2\n2 1 3\n3 1 4\n4 2 3\n5 3 4\n", "give -graph_columns 2,3"},
    {"from to\n5 6 2\n3 6 1\n", "line 1 has one field less"},
    {"0 1 0\n0 0 1\n1 1 0\n", "give -graph_format adjacency or edges"},
    {"0 1 0 0 0\n0 0 1 0 0\n0 0 0 1 0\n0 0 0 0 1\n1 0 0 0 0\n", "-graph_directed"},
    {"3 2\n1 2 0.5\n2 3 0.5\n", "-graph_skip 1"},
    {"<?xml version=\"1.0\"?>\n<graphml>\n", "read_graphml"},
    {"graph [\n  node [\n    id 0\n  ]\n]\n", "GML"},
    {"#-c\n# GMT Mon Jan 01\n# \n0 1\n1 {}\n", "read_multiline_adjlist"},
    {",a,b,c\na,0,n/a,1\nb,1,0,1\nc,1,1,0\n", "f, line 2: \"n/a\" in column 3"},
    {",b,a,c,x\na,1,0,1,0\nb,0,1,1,0\nc,1,1,0,1\nd,0,0,1,0\n", "neither the same names"},
    {"*Vertices 2\n*Edges\n1 2\n", "Pajek"},
    {"# p\nq 1\nr 2\n# q\nr 2\n", "LGL"},
    {"\x93NUMPY\x01", "truncated"},
    {"MATLAB 5.0 MAT-file", ".mat file"},
};

static const char *const bad_tables[][2] = {
    {"1 2\n3 4\n5 6\n", "values for 3 nodes, but the problem has 4"},
    {"1 0 0\n2 0 0\n4 0 0\n", "node 3 has no row"},
    {"1 0 0\n1 0 0\n", "f, line 2: node 1 is given twice"},
    {"0 0 0\n", "f, line 1: \"0\" is not a node"},
    {"1 2\n3 nan\n5 6\n7 8\n", "f, line 2: \"nan\""},
    {"node,u\n1,5\n2,6\n3,7\n4,8\n", "1 number(s) for each node, but 2 are needed"},
    {"y,other\n1,5\n2,6\n3,7\n4,8\n", "name all, or none"},
    {"1 2 3 4 5\n1 2 3 4 5\n", "the array is 2 x 5"},
};

static double EntryOf(const Rows *rows, int i, int j)
{
  for (PetscInt k = rows->start[i]; k < rows->start[i + 1]; k++)
    if (rows->column[k] == j) return PetscRealPart(rows->value[k]);
  return 0;
}

static PetscErrorCode CheckGraph(const GraphSample *sample)
{
  const double w               = sample->weight,
               laplacian[4][4] = {{w + 1, -w, -1, 0}, {-w, w + 1, -1, 0}, {-1, -1, 3, -1}, {0, 0, -1, 1}};
  Rows       rows              = {0};
  Nodes      nodes             = {0};
  GraphNotes notes             = {0};
  char       buffer[16];

  PetscFunctionBegin;
  PetscCall(GraphRead("f", &usual, &rows, &nodes, &notes));
  PetscCheck(rows.n == 4 && !strcmp(NodeName(&nodes, 3, buffer), sample->last_name), PETSC_COMM_SELF, PETSC_ERR_PLIB,
             "Misread: %s", sample->text);
  for (int k = 0; k < 16; k++)
    PetscCheck(EntryOf(&rows, k / 4, k % 4) == laplacian[k / 4][k % 4], PETSC_COMM_SELF, PETSC_ERR_PLIB, "Misread: %s",
               sample->text);
  RowsDestroy(&rows);
  NodesDestroy(&nodes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As it is, and in UTF-16 of both byte orders, with a mark and without */
static PetscErrorCode CheckEncodings(const GraphSample *sample)
{
  const char  *text   = sample->text + (*sample->text & 0x80 ? 3 : 0);
  const size_t length = strlen(text);

  PetscFunctionBegin;
  PetscCall(SaveBytes("f", sample->text, strlen(sample->text)));
  PetscCall(CheckGraph(sample));
  for (int form = 0; form < 4; form++) {
    const int     big = form % 2, skipped = form / 2 * 2;
    unsigned char wide[1024] = {big ? 0xfe : 0xff, big ? 0xff : 0xfe};

    for (size_t k = 0; k < length; k++) wide[2 + 2 * k + big] = text[k];
    PetscCall(SaveBytes("f", wide + skipped, 2 + 2 * length - skipped));
    PetscCall(CheckGraph(sample));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckTables(void)
{
  Nodes  nodes = {0};
  double values[8];

  PetscFunctionBegin;
  PetscCall(LoadNodes(graphs[1].text, &nodes));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(tables); i++) {
    PetscCall(SaveBytes("f", tables[i], strlen(tables[i])));
    PetscCall(NodeValuesRead("f", &nodes, &pairs, values));
    for (int k = 0; k < 8; k++) Check(values[k] == k + 1);
  }
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(bad_tables); i++) {
    PetscCall(SaveBytes("f", bad_tables[i][0], strlen(bad_tables[i][0])));
    CheckError(NodeValuesRead("f", &nodes, &pairs, values), bad_tables[i][1]);
  }
  NodesDestroy(&nodes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckMatrices(void)
{
  static const char skew[] = BANNER "real skew-symmetric\n3 3 3\n2 1 1\n3 1 5\n2 1 2\n";
  static const char both[] = BANNER "real symmetric\n2 2 2\n2 1 1\n1 2 1\n";
  Rows              rows   = {0};

  PetscFunctionBegin;
  PetscCall(SaveBytes("f", skew, strlen(skew)));
  PetscCall(RowsRead("f", &rows));
  Check(rows.start[3] == 7 && EntryOf(&rows, 1, 0) == 3 && EntryOf(&rows, 0, 1) == -3 && EntryOf(&rows, 0, 2) == -5);
  RowsDestroy(&rows);
  PetscCall(SaveBytes("f", both, strlen(both)));
  CheckError(RowsRead("f", &rows), "f, line 4: a symmetric file has entries in both triangles");
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(graphs); i++) PetscCall(CheckEncodings(&graphs[i]));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(bad_graphs); i++) {
    Nodes nodes = {0};

    CheckError(LoadNodes(bad_graphs[i][0], &nodes), bad_graphs[i][1]);
    NodesDestroy(&nodes);
  }
  PetscCall(CheckTables());
  PetscCall(CheckMatrices());
  PetscCall(PetscFinalize());
  return 0;
}
