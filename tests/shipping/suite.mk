.PHONY: test-shipping
test-shipping: ## Check `make install`, the package, the unit and the container's health check
	@$(PACKAGES) install build redis deb ship
	+@$(PARALLEL) shipped
	+$(Q)BUILD=$(BUILD) tests/shipping/run
