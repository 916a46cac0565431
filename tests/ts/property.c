/*
  Drawn problems with known answers, in drawn programs. Every unknown must end within 100 tolerances, unless the run ends
  in an error that names its cause and bdf cannot solve the draw either.

    -seed N -draws M   runs the seeds N to N + M - 1; with one draw, an error shows its stack
    -only a,b          skips the draws whose choices lack one of these words, such as jacobian=exact
    -stabilized        takes stabilized steps wherever they are allowed
    -verbose           prints every draw, not only the faults
    -patience S        gives up a run after S seconds; 5,000 steps end it too, or 20,000 with an estimate of order 2
    -ts_type T         tries the draws on a stock type, which -tighten 0.01 gives tighter tolerances than it is judged by

  property/choices.h draws, equation.h and operators.h hold the equations, and run.h runs them.
*/
// TEST: -seed 1 -draws 250
// TEST: -seed {3096,4156,4325,4482,5457,5632,7989,9927,10745,15151,15158,15799,16652,18403,18805,19230,19442,5330,10558} -draws 1
// TEST ranks=2 long: -seed 251 -draws 50
// TEST: -seed 301 -draws 300 -stabilized -only steps=adaptive,mass=identity,rows=none,scheme=default
#include "property/choices.h"
#include "property/run.h"

typedef enum { RIGHT, REFUSED, WRONG, FALSE_REFUSAL, VAGUE_ERROR, ENDLESS, VERDICTS } Verdict;
static const char *const Verdicts[] = {"right", "refused", "wrong", "false-refusal", "vague-error", "endless"};

typedef struct {
  PetscErrorCode code;
  char           message[2048];
  Miss           miss;
  PetscInt       attempts, evaluations;
  double         seconds;
} Outcome;

static PetscErrorCode Try(Draw *d, TSType method, double tighten, PetscBool loud, Outcome *o)
{
  PetscFunctionBegin;
  *o = (Outcome){0};
  if (!loud) PetscCall(PetscPushErrorHandler(KeepMessage, o->message));
  o->code = DrawRun(d, method, tighten);
  if (!loud) PetscCall(PetscPopErrorHandler());
  o->seconds = MPI_Wtime() - d->program.began;
  if (!o->code) PetscCall(DrawJudge(d, &o->miss));
  PetscCall(ProgramAttempts(&d->program, &o->attempts));
  o->evaluations = d->program.evaluations;
  PetscCall(ProgramDestroy(&d->program));
  for (char *c = o->message; *c; c++)
    if (*c == '\n') *c = ' ';
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Not the test's own limits, an internal fault, or PETSc's bare report of a failed step */
static PetscBool NamesCause(const Outcome *o)
{
  return (PetscBool)(o->code != PETSC_ERR_PLIB && o->code != PETSC_ERR_LIB && o->code != PETSC_ERR_FP &&
                     strlen(o->message) > 30 && !strstr(o->message, "TSStep has failed due to"));
}

static PetscErrorCode Decide(Draw *d, const Outcome *o, Verdict *verdict)
{
  Outcome bdf;

  PetscFunctionBegin;
  *verdict = o->miss.tolerances <= MOST_TOLERANCES ? RIGHT : WRONG;
  if (!o->code) PetscFunctionReturn(PETSC_SUCCESS);
  *verdict = ENDLESS;
  if (o->code == PETSC_ERR_USER) PetscFunctionReturn(PETSC_SUCCESS);
  /* bdf has order 2, so it is forgiven a larger error */
  PetscCall(Try(d, TSBDF, 1, PETSC_FALSE, &bdf));
  if (!bdf.code && bdf.miss.tolerances <= 30 * MOST_TOLERANCES) *verdict = FALSE_REFUSAL;
  else *verdict = NamesCause(o) ? REFUSED : VAGUE_ERROR;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Report(PetscInt seed, const Draw *d, const Outcome *o, Verdict verdict)
{
  char detail[256];

  PetscFunctionBegin;
  if (o->code) PetscCall(PetscStrncpy(detail, o->message, sizeof(detail)));
  else
    (void)snprintf(detail, sizeof(detail), "%.2g tolerances: unknown %d is %.9g for %.9g", o->miss.tolerances,
                   (int)o->miss.unknown, o->miss.got, o->miss.right);
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s -seed %d |%s | %d attempts, %d evaluations, %.3f s | %s\n",
                        Verdicts[verdict], (int)seed, d->text, (int)o->attempts, (int)o->evaluations, o->seconds,
                        detail));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  static Draw d;
  char       *words[16];
  PetscInt    first = 1, draws = 200, nwords = 16, count[VERDICTS] = {0}, faults = 0;
  PetscReal   tighten = 1;
  PetscBool   verbose = PETSC_FALSE;

  (void)setvbuf(stdout, NULL, _IOLBF, 0);
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &first, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-draws", &draws, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-tighten", &tighten, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-verbose", &verbose, NULL));
  PetscCall(PetscOptionsGetStringArray(NULL, NULL, "-only", words, &nwords, NULL));
  for (PetscInt seed = first; seed < first + draws; seed++) {
    PetscInt found = 0;
    Outcome  outcome;
    Verdict  verdict;

    PetscCall(DrawCreate(seed, &d));
    for (PetscInt i = 0; i < nwords; i++) found += strstr(d.text, words[i]) != NULL;
    if (found == nwords) {
      if (verbose) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "start -seed %d |%s\n", (int)seed, d.text));
      PetscCall(Try(&d, NULL, tighten, PETSC_FALSE, &outcome));
      PetscCall(Decide(&d, &outcome, &verdict));
      if (verdict >= WRONG || verbose || draws == 1) PetscCall(Report(seed, &d, &outcome, verdict));
      if (outcome.code && draws == 1) PetscCall(Try(&d, NULL, tighten, PETSC_TRUE, &outcome));
      count[verdict]++;
      faults += verdict >= WRONG;
    }
    DrawDestroy(&d);
  }
  for (int v = 0; v < VERDICTS; v++)
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%d %s%s", (int)count[v], Verdicts[v], v + 1 < VERDICTS ? ", " : "\n"));
  for (PetscInt i = 0; i < nwords; i++) PetscCall(PetscFree(words[i]));
  PetscCall(PetscFinalize());
  return faults > 0 || !count[RIGHT];
}
