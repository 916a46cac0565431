# Finds PETSc and SLEPc, and sets MPICC, MPIFC, PETSC_CPPFLAGS and PETSC_LIBS.
# FLAVOR=complex or FLAVOR=64 picks one of Debian's other builds.

DEBIAN_complex := petsc-complex slepc-complex
DEBIAN_64      := petsc64-real slepc64-real
ifneq ($(DEBIAN_$(FLAVOR)),)
  PKG_DIRS := /usr/lib/petscdir/$(word 1,$(DEBIAN_$(FLAVOR))) /usr/lib/slepcdir/$(word 2,$(DEBIAN_$(FLAVOR)))
else ifneq ($(FLAVOR),)
  $(error FLAVOR is complex or 64, not $(FLAVOR))
else ifneq ($(PETSC_DIR),)
  PKG_DIRS := $(foreach d,$(PETSC_DIR) $(SLEPC_DIR),$(d)/$(PETSC_ARCH) $(d))
endif
space := $(subst ,, )
export PKG_CONFIG_PATH := $(subst $(space),:,$(strip $(addsuffix /lib/pkgconfig,$(PKG_DIRS)) $(PKG_CONFIG_PATH)))

pkg = $(shell PKG_CONFIG_PATH='$(PKG_CONFIG_PATH)' pkg-config $(1) 2>/dev/null)
PETSC_PREFIX := $(call pkg,--variable=prefix PETSc)
PETSC_SHARED := $(call pkg,--libs slepc PETSc)
petsc_variable = $(shell sed -n 's/^$(1) = //p' $(PETSC_PREFIX)/lib/petsc/conf/petscvariables 2>/dev/null)

MPICC ?= $(or $(call pkg,--variable=ccompiler PETSc),mpicc)
MPIFC ?= $(call pkg,--variable=fcompiler PETSc)
PETSC_CPPFLAGS := $(patsubst -I%,-isystem %,$(filter -I%,$(call pkg,--cflags slepc PETSc)))
PETSC_RPATH    := $(patsubst -L%,-Wl$(shell echo ,)-rpath$(shell echo ,)%,$(filter -L%,$(PETSC_SHARED)))
PETSC_LIBS     := $(PETSC_SHARED) $(PETSC_RPATH) $(call petsc_variable,BLASLAPACK_LIB) -ldl -lm
export MPICC MPIFC

.PHONY: have-petsc
.DEFAULT_GOAL := all
have-petsc:
ifeq ($(PETSC_SHARED),)
	$(error PETSc or SLEPc was not found: set PETSC_DIR, PETSC_ARCH and SLEPC_DIR, or on Debian use "make run")
else ifneq ($(PETSC_DIR),)
	@for name in PETSc slepc; do \
	  ls $(addsuffix /lib/pkgconfig/$$name.pc,$(PKG_DIRS)) 2>/dev/null | grep -q . || \
	  { echo "No $$name.pc under PETSC_DIR or SLEPC_DIR: check both, and PETSC_ARCH" >&2; exit 1; }; \
	done
endif
