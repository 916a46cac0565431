# The benchmarks' rules, which the makefile includes.

.PHONY: bench measure

bench: all
	@EXPRK_BUILD=$(BUILD) $(PYTHON) runs/bench/race.py $(ONLY)

measure: all $(BUILD)/runs/exponential
	@EXPRK_BUILD=$(BUILD) $(PYTHON) runs/bench/measure.py $(ONLY)

$(BUILD)/runs/exponential: $(BUILD)/obj/runs/bench/exponential.o $(LIBRARY)
	@mkdir -p $(@D)
	@$(LINK_COMMAND)
