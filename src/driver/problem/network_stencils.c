/*
  The operators on a network. Row i of its Laplacian is split among the edges of node i:

    -(K e)_i = sum over j of (-K_ij e_j - b_ij e_i),    b_ij = w_ij / degree_i^(left + right)

  diffuse(d, e) multiplies each term by (d_i + d_j) / 2, so it keeps the sum of e wherever the Laplacian does.
*/
#include "terms.h"

typedef struct {
  const Terms         *terms;
  const LaplacianForm *form;
  Mat                  W;
  StencilKind          kind;
} Context;

/* From K, which has W or its transpose between powers of the degrees */
static PetscErrorCode CreateWeights(const Domain *domain, const LaplacianForm *form, Mat *W)
{
  Vec          scale[2];
  PetscScalar *x;

  PetscFunctionBegin;
  PetscCall(MatDuplicate(domain->K, MAT_COPY_VALUES, W));
  PetscCall(MatCreateVecs(*W, &scale[1], &scale[0]));
  PetscCall(VecZeroEntries(scale[0]));
  PetscCall(MatDiagonalSet(*W, scale[0], INSERT_VALUES));
  for (int k = 0; k < 2; k++) {
    PetscCall(VecGetArrayWrite(scale[k], &x));
    for (PetscInt i = 0; i < domain->owned; i++)
      x[i] = k ? pow(domain->site[i].degree, form->right) : -pow(domain->site[i].degree, form->left);
    PetscCall(VecRestoreArrayWrite(scale[k], &x));
  }
  PetscCall(MatDiagonalScale(*W, scale[0], scale[1]));
  for (int k = 0; k < 2; k++) PetscCall(VecDestroy(&scale[k]));
  if (form->transposed) PetscCall(MatTranspose(*W, MAT_INPLACE_MATRIX, W));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ListEdges(const Context *c, PetscInt local, PetscInt *edge, Triplets *out)
{
  const Domain      *domain = c->terms->domain;
  const PetscInt     i      = c->terms->points->rstart + local;
  const PetscInt    *j;
  const PetscScalar *K;
  PetscInt           length;
  PetscScalar        w;

  PetscFunctionBegin;
  PetscCall(MatGetRow(domain->K, i, &length, &j, &K));
  for (PetscInt k = 0; k < length; k++) {
    if (j[k] == i) continue;
    if (c->kind == STENCIL_DIVERGENCE) TripletsAdd(out, i, *edge, 1);
    else if (c->kind == STENCIL_MEAN) {
      TripletsAdd(out, *edge, i, 0.5);
      TripletsAdd(out, *edge, j[k], 0.5);
    } else {
      PetscCall(MatGetValues(c->W, 1, &i, 1, &j[k], &w));
      TripletsAdd(out, *edge, i, w == 0 ? 0 : -w / pow(domain->site[local].degree, c->form->left + c->form->right));
      TripletsAdd(out, *edge, j[k], -K[k]);
    }
    ++*edge;
  }
  PetscCall(MatRestoreRow(domain->K, i, &length, &j, &K));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ListEntries(const void *context, Triplets *out)
{
  const Context *c = (const Context *)context;

  PetscFunctionBegin;
  for (PetscInt i = 0, edge = c->terms->edges->rstart; i < c->terms->domain->owned; i++)
    PetscCall(ListEdges(c, i, &edge, out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode NetworkCreateStencil(const Terms *terms, Stencil stencil, PetscLayout rows, PetscLayout columns, Mat *S)
{
  Context c = {terms, &LaplacianForms[terms->settings->graph_options.laplacian], NULL, stencil.kind};

  PetscFunctionBegin;
  if (c.kind == STENCIL_LAPLACE) {
    PetscCall(MatDuplicate(terms->domain->K, MAT_COPY_VALUES, S));
    PetscCall(MatScale(*S, -1));
  } else if (c.kind == STENCIL_NEIGHBORS) PetscCall(CreateWeights(terms->domain, c.form, S));
  else {
    if (c.kind == STENCIL_GRADIENT) PetscCall(CreateWeights(terms->domain, c.form, &c.W));
    PetscCall(SetMatrixFromTriplets(ListEntries, &c, rows, columns, S));
    PetscCall(MatDestroy(&c.W));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
