# Labs make network namespaces and load XDP programs, so they run as root. Building does not.
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
OCHE := $(or $(CARGO_TARGET_DIR),target)/release/oche
TEST := cargo test --locked $(if $(SUDO),--config 'target."cfg(unix)".runner="sudo"')

.PHONY: build deps demo test lint acceptance

build: deps
	cargo build --release --locked

deps:
	@scripts/install-deps

# ROUTES names a route file to use in place of the generated table.
demo: build
	$(SUDO) $(OCHE) demo $(if $(ROUTES),--routes "$(ROUTES)")

test: deps
	$(TEST) --workspace

lint:
	@scripts/install-deps clang-tidy shellcheck
	cargo fmt --check
	cargo clippy --workspace --all-targets --locked -- -D warnings
	cargo check --workspace --locked
	clang-tidy --quiet bpf/src/*.c -- -target bpf -Wall -Wextra -I/usr/include/$$(uname -m)-linux-gnu
	shellcheck .ci/run scripts/*

# ROUTES may name several files here.
acceptance: build
	@scripts/install-deps jq
	$(SUDO) scripts/acceptance $(OCHE) $(ROUTES)
	$(TEST) --release --test e2e -- --ignored
