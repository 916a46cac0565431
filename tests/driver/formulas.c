/* Expressions have the values of mathematics, and a broken model file gets its line and its cause */
// TEST
#include "samples.h"

/* At t = 0.5, x = 3 and u = 2, with k = 4 */
static const struct {
  const char *text;
  double      value;
} values[] = {
    {"-u^2", -4},
    {"-2^2", -4},
    {"2^3^2", 512},
    {"u**-1", 0.5},
    {"1/2*u", 1},
    {"k - -u", 6},
    {"u*-x", -6},
    {"1e-1*u + .5E1", 5.2},
    {"log(exp(k))", 4},
    {"sin (pi*t)", 1},
    {"mod(-1, x)", 2},
    {"max(u, x, k)", 4},
    {"t < 1 && x >= 3 ? u : k", 2},
    {"(u == 2) + (u != 2)", 1},
    {"heaviside(u - x)", 0},
    {"atan2(0, -1)", M_PI},
    {"later*u", 18},
    {"\xce\xb1*u", 14},
    {"\xe2\x88\x92u", -2},
    {"random() == random()", 0},
    {"noise == noise", 1},
    {"0.5 && 1", 1},
    {"0.5 || 0", 1},
    {"floor((u + x + 1)/3)", 2},
    {"(u + 1e17) - 1e17", 0},
    {"u^-x^0", 0.5},
    {"0 ? 1 : u < 1 ? 2 : x", 3},
    {"min(k, x, u, 7)", 2},
};

static const char *const broken[][2] = {
    {"", "the file is empty"},
    {"k = 1\n", "has no species"},
    {"\n\nu.reaction = u*w\n", "f, line 3: \"w\" is no parameter"},
    {"u.reaction = u(1 - u)\n", "f, line 1: \"u\" is not a function"},
    {"u.reaction = system(1)\n", "\"system\" is not a function"},
    {"u.reaction = 2u\n", "f, line 1: cannot read \"2u\""},
    {"u.reaction = u +\n", "f, line 1: cannot read"},
    {"u.reaction = (u\n", "not closed"},
    {"u.reaction = sin(u, 1)\n", "Too many parameters"},
    {"u.reaction = u = 1\n", "cannot assign"},
    {"u.reaction =\n", "an expression is missing"},
    {"u.reaction = mean(u)\n", "only in a line observe"},
    {"u.initial = 0 < x < 1\n", "cannot be chained"},
    {"u.initial = random(3)\n", "takes no argument"},
    {"u.diffusion = 0,5\n", "the decimal mark is a point"},
    {"u.diffusion = -1\n", "f, line 1: u.diffusion is negative"},
    {"u.diffusion = 1/0\n", "not a finite number"},
    {"d = u\r\nu.diffusion = d\r\n", "f, line 2: u.diffusion depends on a species"},
    {"u.difusion = 1\n", "a species has no \"difusion\""},
    {"u.initial = 1\nu.initial = 2\n", "f, line 2: u.initial was defined on line 1"},
    {"a = b\nb = a\nu.initial = a\n", "in terms of itself"},
    {"u = 1\nu.diffusion = 1\n", "f, line 1: u is a species"},
    {"x.reaction = 1\n", "x is taken"},
    {"du/dt = -u\n", "u' for du/dt"},
    {"u'' = -u\n", "add a species for the rate"},
    {"u' = -u'\n", "a prime stands only before"},
    {"u' = u_xx\n", "dx(dx(u))"},
    {"u' = laplacian(u)\n", "the Laplacian is laplace(u)"},
    {"u' = grad(u)\n", "dx(u), dy(u) and dz(u)"},
    {"u' = u(t - 1)\n", "no value at another place or time"},
    {"u' = diffuse(u)\n", "Too few parameters"},
    {"u' = dx(dy(dx(dy(dx(dy(dx(u)))))))\n", "limit of 6 nested operators"},
    {"u.initial = x/max(x)\n", "only in a line observe"},
    {"u.initial = dx(x)\n", "serve only in a rate"},
    {"u.diffusion = 1, 2, 3, 4\n", "at most 3 values"},
    {"u.diffusion = 1, -2\n", "is negative"},
    {"[model]\n", "expected \"name = expression\""},
    {"u.boundary = wall\n", "is not a boundary"},
    {"u.boundary = robin 1, 2\n", "needs 3 values"},
    {"u.boundary.up = noflux\n", "has no part \"up\""},
    {"u.boundary = periodic\nu.boundary.left = dirichlet 0\n", "f, line 2: u is periodic on one side"},
    {"u.initial = 1\ndomain.x = 1, 0\n", "lower end first"},
    {"u.initial = 1\ntime.end = x\n", "must be constant"},
    {"u.initial = 1\ndomain.size = 3\n", "is none of"},
};

static PetscErrorCode CheckValue(const char expression[], double expected)
{
  Model       model = {0};
  char        text[256];
  PetscScalar g;

  PetscFunctionBegin;
  (void)snprintf(text, sizeof text, "k = 1\n\xce\xb1 = 7\nu.reaction = %s\nlater = x*(k - 1)\nnoise = normal()",
                 expression);
  PetscCall(LoadModel(text, "k=max(4, 1)", &model));
  model.reaction(&model, 0.5, 1, &(Site){.x = {3}}, &(PetscScalar){2}, &g);
  PetscCheck(PetscAbsScalar(g - expected) < 1e-14, PETSC_COMM_SELF, PETSC_ERR_PLIB, "%s is %g", expression,
             (double)PetscRealPart(g));
  ModelDestroy(&model);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckDerivative(void)
{
  const double exact[] = {2 * 5 * 3e-9, 25, 0, 6e-9};
  Model        model   = {0};
  PetscScalar  dg[4];

  PetscFunctionBegin;
  PetscCall(LoadModel("u.reaction = u^2*v\nv.reaction = v^2", NULL, &model));
  model.derivative(&model, 0, 1, NULL, (PetscScalar[]){5, 3e-9}, dg);
  for (int k = 0; k < 4; k++) CheckBelow(PetscAbsScalar(dg[k] - exact[k]), 1e-9 * exact[k]);
  ModelDestroy(&model);
  model = (Model){0};
  PetscCall(LoadModel("u.reaction = u + u^1.5", NULL, &model));
  model.derivative(&model, 0, 1, NULL, (PetscScalar[]){0}, dg);
  CheckBelow(PetscAbsScalar(dg[0] - 1), 1e-4);
  ModelDestroy(&model);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckNoise(void)
{
  enum { N = 40000 };
  Model       model     = {0};
  double      moment[4] = {0};
  PetscScalar u[2];

  PetscFunctionBegin;
  PetscCall(LoadModel("u.initial = normal()\nv.initial = random()", NULL, &model));
  for (int i = 0; i < N; i++) {
    model.initial(&model, &(Site){.index = i}, N, u);
    moment[0] += PetscRealPart(u[0]) / N;
    moment[1] += PetscRealPart(u[0] * u[0] - 1) / N;
    moment[2] += PetscRealPart(u[1] - 0.5) / N;
    moment[3] += PetscRealPart(u[0] * u[0] * (u[1] - 0.5)) / N;
  }
  for (int k = 0; k < 4; k++) CheckBelow(fabs(moment[k]), 0.025);
  ModelDestroy(&model);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRefusal(const char text[], const char changes[], const char words[])
{
  Model model = {0};

  PetscFunctionBegin;
  CheckError(LoadModel(text, changes, &model), words);
  ModelDestroy(&model);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckAll(void)
{
  Model model = {0};

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(values); i++) PetscCall(CheckValue(values[i].text, values[i].value));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(broken); i++)
    PetscCall(CheckRefusal(broken[i][0], NULL, broken[i][1]));
  PetscCall(CheckRefusal(model_text, "K=1", "its parameters are k r"));
  PetscCall(CheckRefusal(model_text, "k=0,5", "-set: one value is expected"));
  PetscCall(CheckDerivative());
  PetscCall(CheckNoise());
  PetscCall(LoadModel(model_text, "domain.y=-1,k,u.initial=x==1", &model));
  Check(model.fields == 2 && model.end == 8 && model.box.upper[0] == M_PI && model.box.upper[1] == 8);
  ModelDestroy(&model);
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(CheckAll());
  PetscCall(PetscFinalize());
  return 0;
}
