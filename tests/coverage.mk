# The lines that the unit and integration tests run, by GCC's count.

COVERED       := $(BUILD)/coverage
COVERAGE      := -O0 -fPIE --coverage -fprofile-update=atomic
MIN_COVERAGE  := store:90 protocol:90 server:85

$(eval $(call variant,$(COVERED),$(COVERAGE)))
$(eval $(call unit_tests,$(COVERED),$(COVERAGE)))
$(eval $(call mode,covered,$(COVERED),PLRUD_SANITIZED=1))
-include $(shell find $(COVERED)/obj -name '*.d' 2>/dev/null)

GCOVR = gcovr --root . $(COVERED)/obj --exclude tests/

.PHONY: coverage
coverage: ## Run the tests with line counts; fail below 90% of store/ or protocol/, or 85% of server/
	@$(PACKAGES) install build test redis coverage
	$(Q)! test -d $(COVERED) || find $(COVERED) -name '*.gcda' -delete
	+@$(PARALLEL) $(addprefix covered/,$(UNIT) $(ANY_MODE))
	$(Q)$(GCOVR) --json $(COVERED)/lines.json --txt $(COVERED)/missed.txt
	@echo 'The lines that were missed are listed in $(COVERED)/missed.txt'
	$(Q)for min in $(MIN_COVERAGE); do printf '%-9s ' $${min%:*}/; \
	    gcovr --add-tracefile $(COVERED)/lines.json --filter $${min%:*}/ --print-summary \
	        --output $(COVERED)/part.txt --fail-under-line $${min#*:} >$(COVERED)/summary || short=1; \
	    grep ^lines $(COVERED)/summary; done; test -z "$$short"
