/*
  A form of equation says how the program's callbacks become a system R(t, y, y') = 0 of first order. To add one, fill
  in an EquationForm in a file of this folder, and let FormFind() choose it. Include this header through problem.h.
*/
#ifndef EXPRK_FORM_H
#define EXPRK_FORM_H

typedef struct {
  PetscInt  order;         /* 1, or 2 for y = (u, u') with u' in ts->vec_dot; no other is supported */
  PetscInt  work_vectors;  /* the number of Problem.form_work that the form needs */
  PetscBool variable_mass; /* dR/dy' is known not to be constant */
  PetscReal rounding;      /* the rounding error of the residual over that of a plain IFunction */

  /* The vector that the program's callbacks take as their highest derivative. ydot may be NULL for zero. */
  PetscErrorCode (*derivative)(Problem *p, Vec y, Vec ydot, Vec *udot);
  /* r = R(t, y, ydot), where `at` holds the same point as the program sees it. ydot may be NULL for zero. */
  PetscErrorCode (*residual)(Problem *p, const ProgramArguments *at, Vec y, Vec ydot, Vec r);
  /* Whether a program with these callbacks offers SOURCE_IJACOBIAN or SOURCE_CALLBACKS */
  PetscBool (*offers)(const Callbacks *has, JacobianSource source);
  /* A = dR/dy from such a source, or NULL. If A is a shell, P may be set to entries that resemble it. */
  PetscErrorCode (*jacobian)(Problem *p, JacobianSource source, PetscReal h, Mat *A, Mat *P);
  /* A candidate for M = dR/dy' from the program's Jacobians, or NULL. h is the length of the step. */
  PetscErrorCode (*mass)(Problem *p, PetscReal h, Mat *M);
  /* Replaces the sparsity pattern of the program's matrix with that of the system; NULL if they are the same */
  PetscErrorCode (*pattern)(Mat *pattern);
} EquationForm;

/* A shift of the program's Jacobian at which dR/du vanishes in the rounding of the term with the mass matrix */
#define FORM_DOMINANT_SHIFT 0x1p80

extern const EquationForm FirstOrderForm, TransientVariableForm, SecondOrderForm;

/* form.c */
PetscErrorCode FormFind(TS ts, const EquationForm **form);

/* firstorder.c: for forms that differ from that of first order in a few operations only */
PetscErrorCode FirstOrderDerivative(Problem *p, Vec u, Vec udot, Vec *argument);
PetscErrorCode FirstOrderResidual(Problem *p, const ProgramArguments *at, Vec u, Vec udot, Vec r);
PetscBool      FirstOrderOffers(const Callbacks *has, JacobianSource source);
PetscErrorCode FirstOrderJacobian(Problem *p, JacobianSource source, PetscReal h, Mat *A, Mat *P);
PetscErrorCode FirstOrderMass(Problem *p, PetscReal h, Mat *M);

#endif
