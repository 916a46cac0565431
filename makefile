# make            the library and the commands, under $(BUILD); installs nothing
# make run        solves the 2D Allen-Cahn problem on two ranks
# make test       the tests, but for the long ones; ONLY=word runs all whose names hold the word, long or not
# make test-long  the long tests, which are the few slowest
# make property   the long property run; DRAWS=n problems
# make apps       PETSc's own example programs under the plug-in, against stock integrators
# make bench      races the best stock integrators
# make sweep      looks for tolerances that take longer than tighter ones
# make measure    growth of time, memory and messages, and SLEPc's MFN types
# make figures    the paper's experiments; SIZE=quick or full, RANKS=n
# make install    into $(DESTDIR)$(PREFIX); make dist packs the last commit
# make tables     computes the built-in poles again; needs mpmath
# make lint       layers, formatting, static analysis and type checks
#
# PETSc and SLEPc come from PETSC_DIR, PETSC_ARCH and SLEPC_DIR, else from pkg-config.
# The command exprk uses matio and zlib if pkg-config finds them; WITHOUT="matio zlib" leaves some out.

BUILD  ?= build
PREFIX ?= /usr/local
SIZE   ?= quick
RANKS  ?= 1
DRAWS  ?= 20000
CFLAGS ?= -O3 -g
PYTHON ?= $(firstword $(wildcard /usr/bin/python3) python3)

include scripts/petsc.mk

version = $(shell awk '/define EXPRK_VERSION_$(1)/ {print $$3}' include/exprk.h)
MAJOR   := $(call version,MAJOR)
VERSION := $(MAJOR).$(call version,MINOR).$(call version,PATCH)

sources  = $(sort $(shell find $(1) -name '*.c' 2>/dev/null))
objects  = $(patsubst %.c,$(BUILD)/obj/%.o,$(call sources,$(1)))
LIB_OBJ    := $(call objects,src/register.c src/sys src/dense src/sparse src/shift src/phi src/ts src/mfn)
DRIVER_OBJ := $(call objects,src/driver)
TEST_BIN   := $(patsubst %.c,$(BUILD)/%,$(call sources,tests))
LIBRARY    := $(BUILD)/lib/libexprk.so
COMMANDS   := $(BUILD)/bin/exprk $(BUILD)/bin/exprk-plot $(BUILD)/bin/exprk-poles
MODELS     := $(patsubst %,$(BUILD)/share/exprk/%,$(wildcard models/*.model))

# Only the command gets these. matio's own flags are not taken: they name another HDF5 than PETSc's.
OPTIONAL := $(foreach p,$(filter-out $(WITHOUT),matio zlib),$(if $(call pkg,--modversion $(p)),$(p)))
optional_folders = $(filter-out /usr/include /usr/lib /usr/lib/%-gnu,$(foreach p,$(OPTIONAL),$(call pkg,--variable=$(1) $(p))))
DRIVER_CPPFLAGS := $(addprefix -DEXPRK_HAVE_,$(shell echo $(OPTIONAL) | tr a-z A-Z)) \
                   $(patsubst -I%,-isystem %,$(call petsc_variable,HDF5_INCLUDE) $(addprefix -I,$(call optional_folders,includedir)))
DRIVER_LIBS     := $(call petsc_variable,HDF5_LIB) $(foreach d,$(call optional_folders,libdir),-L$(d) -Wl,-rpath,$(d)) \
                   $(addprefix -l,$(OPTIONAL:zlib=z))
# The folder that holds PETSc, as conda makes it, may bring GNU's iconv.h, which needs a library of its own.
DRIVER_LIBS     += $(shell echo iconv_open | $(MPICC) $(PETSC_CPPFLAGS) $(DRIVER_CPPFLAGS) $(CPPFLAGS) -include iconv.h -E -P - \
                           2>/dev/null | tail -n 1 | grep -q libiconv && echo -liconv)

WARNINGS    := -Wall -Wextra $(if $(WERROR),-Werror)
ALL_CPPFLAGS = -std=c99 -D_XOPEN_SOURCE=700 -Iinclude -Isrc $(PETSC_CPPFLAGS) $(CPPFLAGS)
ALL_CFLAGS   = $(ALL_CPPFLAGS) -fPIC -fvisibility=hidden $(WARNINGS) $(CFLAGS) -MMD -MP
LINK_COMMAND = $(MPICC) $(CFLAGS) $(LDFLAGS) -o $@ $(filter %.o,$^) -L$(BUILD)/lib -lexprk \
               -Wl,-rpath,'$$ORIGIN/../lib' $(PETSC_LIBS)
JOBS := $(shell nproc 2>/dev/null || echo 1)

.PHONY: all run test test-long property apps test-programs figures install dist tables lint clean FORCE
.DELETE_ON_ERROR:
.SECONDARY:

all: $(LIBRARY) $(COMMANDS) $(MODELS)

$(BUILD)/obj/%.o: %.c | have-petsc
	@mkdir -p $(@D)
	@echo "CC $<"
	@$(MPICC) $(ALL_CFLAGS) -c -o $@ $<

$(LIBRARY): $(LIB_OBJ)
	@mkdir -p $(@D)
	@echo "LD $@"
	@$(MPICC) $(CFLAGS) $(LDFLAGS) -shared -Wl,-soname,libexprk.so.$(MAJOR) -o $@.$(VERSION) $^ $(PETSC_LIBS)
	@ln -sf libexprk.so.$(VERSION) $@.$(MAJOR)
	@ln -sf libexprk.so.$(MAJOR) $@

# The command is built again when an optional package has come or gone.
$(BUILD)/obj/driver.flags: FORCE
	@mkdir -p $(@D)
	@printf '%s\n' '$(strip $(DRIVER_CPPFLAGS))' '$(strip $(DRIVER_LIBS))' > $@.$$$$; cmp -s $@.$$$$ $@ && rm $@.$$$$ || mv $@.$$$$ $@

$(DRIVER_OBJ): $(BUILD)/obj/driver.flags
$(BUILD)/obj/tests/driver/%.o: ALL_CPPFLAGS += $(DRIVER_CPPFLAGS)
$(DRIVER_OBJ): ALL_CPPFLAGS += $(DRIVER_CPPFLAGS)
$(BUILD)/bin/exprk: $(DRIVER_OBJ) $(LIBRARY) | $(MODELS)
	@mkdir -p $(@D)
	@echo "LD $@"
	@$(LINK_COMMAND) $(DRIVER_LIBS)

$(BUILD)/share/exprk/models/%: models/%
	@mkdir -p $(@D)
	@cp $< $@

# The command names the interpreter that has the modules, which need not be the first on PATH.
$(BUILD)/bin/exprk-plot: scripts/plot.py
	@mkdir -p $(@D)
	@sed '1s|.*|#!$(if $(findstring /,$(PYTHON)),,/usr/bin/env )$(PYTHON)|' $< > $@
	@chmod +x $@

# The library hides its pole lists, so this command links their objects.
$(BUILD)/bin/exprk-poles: $(call objects,src/tools src/phi/poles)
	@mkdir -p $(@D)
	@echo "LD $@"
	@$(MPICC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(PETSC_LIBS)

tables: $(BUILD)/bin/exprk-poles
	OPENBLAS_NUM_THREADS=1 $(PYTHON) scripts/rkfit_poles.py $< > $(BUILD)/rkfit.def
	$(PYTHON) scripts/best_poles.py > $(BUILD)/best.def
	mv $(BUILD)/rkfit.def $(BUILD)/best.def src/phi/poles

# Tests link archives, so that they reach internal functions and take only what they use.
$(BUILD)/obj/internal.a: $(LIB_OBJ) $(filter-out %/main.o,$(DRIVER_OBJ))
	@rm -f $@
	@$(AR) qcs $@ $^

$(BUILD)/obj/tests/%.o: ALL_CPPFLAGS += -Itests
$(BUILD)/obj/tests/%.o: WARNINGS := -Wall
$(BUILD)/tests/%: $(BUILD)/obj/tests/%.o $(BUILD)/obj/internal.a
	@mkdir -p $(@D)
	@$(MPICC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(PETSC_LIBS) $(if $(filter driver/%,$*),$(DRIVER_LIBS))

test-programs: all $(TEST_BIN)

# These start a second make, which sees the packages that the first line may have installed.
run:
	@scripts/packages.sh run
	@$(MAKE) --no-print-directory -j$(JOBS) all
	scripts/mpirun.sh 2 $(BUILD)/bin/exprk -model allen-cahn -grid 200 -ts_type exprk

test test-long:
	@scripts/packages.sh test
	@$(MAKE) --no-print-directory -j$(JOBS) test-programs
	@$(PYTHON) tests/run.py --build $(BUILD) $(if $(filter test-long,$@),--long) $(ONLY)

apps: all
	@EXPRK_BUILD=$(BUILD) OMPI_MCA_hwloc_base_binding_policy=none OMPI_MCA_mpi_yield_when_idle=1 $(PYTHON) tests/apps.py $(ONLY)

property: all $(BUILD)/tests/ts/property $(patsubst %,$(BUILD)/tests/ts/%_property,general derivative shell cascade)
	@EXPRK_BUILD=$(BUILD) $(PYTHON) tests/property.py $(DRAWS)
	@EXPRK_BUILD=$(BUILD) $(PYTHON) tests/property.py $(DRAWS) -- -stabilized -only steps=adaptive,mass=identity,rows=none,scheme=default
	@EXPRK_BUILD=$(BUILD) $(PYTHON) tests/property.py --program general_property 2000
	@EXPRK_BUILD=$(BUILD) $(PYTHON) tests/property.py --program derivative_property 500
	@EXPRK_BUILD=$(BUILD) $(PYTHON) tests/property.py --program shell_property 200
	@EXPRK_BUILD=$(BUILD) $(PYTHON) tests/property.py --program cascade_property 2000

include runs/bench/bench.mk

figures: all $(BUILD)/runs/estimate
	@EXPRK_BUILD=$(BUILD) $(PYTHON) runs/paper/figures.py --size $(SIZE) --ranks $(RANKS) $(ONLY)

$(BUILD)/obj/runs/%.o: WARNINGS := -Wall
$(BUILD)/runs/estimate: $(BUILD)/obj/runs/paper/estimate.o $(LIBRARY)
	@mkdir -p $(@D)
	@$(LINK_COMMAND)

install: all
	@scripts/install.sh '$(BUILD)' '$(DESTDIR)' '$(abspath $(PREFIX))' $(VERSION) '$(call pkg,--cflags PETSc)' '$(PETSC_SHARED) $(PETSC_RPATH)'

dist:
	@mkdir -p $(BUILD)
	git archive --prefix=exprk-$(VERSION)/ -o $(BUILD)/exprk-$(VERSION).tar.gz HEAD

lint: all
	@$(PYTHON) scripts/layers.py $(BUILD)/obj/src
	@scripts/lint.sh $(ALL_CPPFLAGS) $(DRIVER_CPPFLAGS) -Itests $(patsubst -I%,-isystem %,$(filter -I%,$(shell $(MPICC) -show)))

clean:
	rm -rf $(BUILD)

-include $(shell find $(BUILD)/obj -name '*.d' 2>/dev/null)
