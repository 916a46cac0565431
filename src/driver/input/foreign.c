/* Formats of graphs that are not read, but could pass for an edge list: each is named, with a conversion */
#include <strings.h>
#include "input.h"

/* A format is recognised from this many bytes at the start of the file */
#define HEAD_BYTES 4096

#define NETWORKX(read) \
  "python3 -c \"import sys, networkx as nx; g = nx." read "; nx.to_pandas_edgelist(g).to_csv('edges.csv')\""
#define IGRAPH(read) \
  "python3 -c \"import sys, igraph; igraph.Graph." read ".get_edge_dataframe().to_csv('edges.csv', index=False)\""

/* The first line that is no comment starts so, and the head of the file holds a further word */
static const struct {
  const char *start, *holds, *name, *conversion;
} formats[] = {
    {"<", "<graphml", "GraphML", NETWORKX("read_graphml(sys.argv[1])")},
    {"<", "<gexf", "GEXF", NETWORKX("read_gexf(sys.argv[1])")},
    {"<?xml", "", "XML", NULL},
    {"<!DOCTYPE", "", "a web page, perhaps from a failed download", NULL},
    {"<html", "", "a web page, perhaps from a failed download", NULL},
    {"*vertices", " ellipse", "Pajek", NETWORKX("read_pajek(sys.argv[1])")}, /* as networkx writes it */
    {"*vertices", "", "Pajek", IGRAPH("Read_Pajek(sys.argv[1])")},
    {"*network", "", "Pajek", IGRAPH("Read_Pajek(sys.argv[1])")},
    {"graph", "node [", "GML", NETWORKX("read_gml(sys.argv[1], 'id')")},
    {"graph\n", "[", "GML", NETWORKX("read_gml(sys.argv[1], 'id')")},
    {"graph\r", "[", "GML", NETWORKX("read_gml(sys.argv[1], 'id')")},
    {"graph [", "", "GML", NETWORKX("read_gml(sys.argv[1], 'id')")},
    {"creator \"", "[", "GML", NETWORKX("read_gml(sys.argv[1], 'id')")},
    {"graph", "--", "Graphviz DOT", NETWORKX("nx_pydot.read_dot(sys.argv[1])")},
    {"/*", "graph {", "Graphviz DOT", NETWORKX("nx_pydot.read_dot(sys.argv[1])")},
    {"digraph", "{", "Graphviz DOT", NETWORKX("nx_pydot.read_dot(sys.argv[1])")},
    {"strict ", "{", "Graphviz DOT", NETWORKX("nx_pydot.read_dot(sys.argv[1])")},
    {"{", "\":", "JSON", NETWORKX("node_link_graph(__import__('json').load(open(sys.argv[1])))")},
    {"[", "],", "JSON", NULL},
    {"dl", "=", "UCINET DL", IGRAPH("Read_DL(sys.argv[1])")},
    {"LEDA.GRAPH", "", "LEDA", NULL},
    {"nodedef>", "", "GDF", NULL},
    {"p edge ", "", "DIMACS", "awk '$1 == \"e\" {print $2, $3 > \"edges.csv\"}'"},
    {"p sp ", "", "DIMACS", "awk '$1 == \"a\" {print $2, $3, $4 > \"edges.csv\"}'"},
    {"c", "\np edge ", "DIMACS", "awk '$1 == \"e\" {print $2, $3 > \"edges.csv\"}'"},
    {"c", "\np sp ", "DIMACS", "awk '$1 == \"a\" {print $2, $3, $4 > \"edges.csv\"}'"},
};

static const char *NextLine(const char *p)
{
  p += strcspn(p, "\r\n");
  return p + strspn(p, "\r\n \t");
}

/*
  LGL has a line "# node" above each node's neighbours. Comments differ in that no later line starts with their word.
*/
static PetscBool IsLGL(const char head[], const char path[])
{
  const char *dot    = strrchr(path, '.');
  PetscBool   recurs = (PetscBool)(dot && !strcasecmp(dot, ".lgl")), alone = PETSC_FALSE;

  if (strncmp(head, "# ", 2) != 0) return PETSC_FALSE;
  for (const char *p = head; *p; p = NextLine(p)) {
    const size_t length = strcspn(p + 2 * (*p == '#' && p[1] == ' '), " \t,;\r\n");
    char         word[80];

    if (*p == '#' && (p[1] != ' ' || !strchr("\r\n", p[2 + length]))) return PETSC_FALSE;
    if (*p == '#' || !p[length]) continue;
    (void)snprintf(word, sizeof word, "# %.*s", (int)PetscMin(length, 64), p);
    for (const char *q = strstr(head, word); q; q = strstr(q + 1, word))
      if (q > head && strchr("\r\n", q[strlen(word)])) recurs = PETSC_TRUE;
    if (strchr("\r\n", p[length])) alone = PETSC_TRUE;
  }
  return (PetscBool)(recurs || (alone && strstr(head, "\n# ")));
}

static PetscErrorCode Refuse(const char path[], const char name[], const char conversion[])
{
  PetscFunctionBegin;
  InputCheck(conversion, path, "the file is %s, which exprk does not read; save the graph as a list of edges", name);
  SETERRQ(PETSC_COMM_SELF, PETSC_ERR_USER_INPUT,
          "%s: the file is %s, which exprk does not read; this writes edges.csv: %s '%s'", path, name, conversion,
          path);
}

PetscErrorCode RefuseForeignGraph(const Text *text)
{
  char        head[HEAD_BYTES];
  const char *first = head;

  PetscFunctionBegin;
  (void)snprintf(head, sizeof head, "%.*s", HEAD_BYTES - 1, text->data + strspn(text->data, "\r\n \t"));
  if (IsLGL(head, text->path))
    PetscCall(Refuse(text->path, "LGL", "awk '$1 == \"#\" {n = $2; next} NF {print n, $0 > \"edges.csv\"}'"));
  if (*head == '#' && !strncmp(NextLine(head), "# GMT ", 6)) /* the second of the comments that networkx writes */
    PetscCall(Refuse(text->path, "an adjacency list of networkx",
                     strchr(head, '{') ? NETWORKX("read_multiline_adjlist(sys.argv[1])")
                                       : NETWORKX("read_adjlist(sys.argv[1])")));
  while (IsComment(first)) first = NextLine(first);
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(formats); i++)
    if (!strncasecmp(first, formats[i].start, strlen(formats[i].start)) && strstr(first, formats[i].holds))
      PetscCall(Refuse(text->path, formats[i].name, formats[i].conversion));
  PetscFunctionReturn(PETSC_SUCCESS);
}
