# The benchmarks' rules, which the makefile includes. The race needs real scalars and 32-bit indices.

.PHONY: bench bench-gradient bench-programs measure sweep

TUTORIALS  ?= $(firstword $(wildcard $(if $(PETSC_DIR),$(PETSC_DIR)/src/ts/tutorials $(PETSC_DIR)/share/petsc/examples/src/ts/tutorials) \
                                     /usr/share/petsc/*/share/petsc/examples/src/ts/tutorials))
GRAY_SCOTT := $(addprefix $(TUTORIALS)/advection-diffusion-reaction/,ex5.c reaction_diffusion.c)
SUNDIALS_LIBS ?= $(addprefix -lsundials_,cvode ida nvecpetsc sunlinsolspgmr sunlinsolpcg)

RACE_PROGRAMS := $(addprefix $(BUILD)/runs/,problem flow ex25 ex26 ex45 ex5 ex5adj libpeer.so libstopwatch.so libvariants.so)

bench-programs: all $(RACE_PROGRAMS)

bench:
	@scripts/packages.sh bench
	@$(MAKE) --no-print-directory -j$(JOBS) bench-programs
	@EXPRK_BUILD=$(BUILD) $(PYTHON) runs/bench/race.py $(ONLY)
	@$(if $(ONLY),:,EXPRK_BUILD=$(BUILD) $(PYTHON) runs/bench/gradient.py)

bench-gradient: all $(addprefix $(BUILD)/runs/,ex5adj libpeer.so libstopwatch.so)
	@EXPRK_BUILD=$(BUILD) $(PYTHON) runs/bench/gradient.py $(ONLY)

measure: all $(addprefix $(BUILD)/runs/,exponential problem libstopwatch.so)
	@EXPRK_BUILD=$(BUILD) $(PYTHON) runs/bench/measure.py $(ONLY)

sweep: all $(filter-out %/libpeer.so %/ex5adj,$(RACE_PROGRAMS))
	@EXPRK_BUILD=$(BUILD) $(PYTHON) runs/bench/sweep.py $(ONLY)

$(BUILD)/runs/exponential: $(BUILD)/obj/runs/bench/exponential.o $(LIBRARY)
	@mkdir -p $(@D)
	@$(LINK_COMMAND)

# None of these knows of exprk.
$(BUILD)/runs/problem: $(call objects,runs/bench/problems)
$(BUILD)/runs/ex25 $(BUILD)/runs/ex26 $(BUILD)/runs/ex45: $(BUILD)/runs/%: $(TUTORIALS)/%.c
$(BUILD)/runs/flow: runs/examples/flow.c
$(BUILD)/runs/ex5: $(GRAY_SCOTT)
$(BUILD)/runs/ex5adj: $(GRAY_SCOTT:%/ex5.c=%/ex5adj.c)
$(BUILD)/runs/libpeer.so: $(call objects,runs/bench/peer)
$(BUILD)/runs/libpeer.so: RACE_LIBS = -shared $(SUNDIALS_LIBS)
$(BUILD)/runs/libstopwatch.so: $(BUILD)/obj/runs/bench/stopwatch.o
$(BUILD)/runs/libvariants.so: $(BUILD)/obj/runs/bench/variants.o
$(BUILD)/runs/libstopwatch.so $(BUILD)/runs/libvariants.so: RACE_LIBS = -shared -ldl
$(RACE_PROGRAMS):
	@mkdir -p $(@D)
	@echo "LD $@"
	@$(MPICC) $(PETSC_CPPFLAGS) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(RACE_LIBS) $(PETSC_LIBS)
