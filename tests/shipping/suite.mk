.PHONY: test-shipping
test-shipping: ## Check `make install`, the package, the unit, the health check and the status page
	@$(PACKAGES) install build redis deb ship
	+@$(PARALLEL) shipped $(PROMTOOL)
	+$(Q)BUILD=$(BUILD) tests/shipping/run
