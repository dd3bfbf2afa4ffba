name: ci
on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    container: node:26-bookworm
    env:
      # The third-party recordings are not in the repository.
      ORDERFLOW_MAY_SKIP: "1"
    steps:
      - uses: actions/checkout@v4
      - run: apt-get update && apt-get install -y chromium nats-server zstd rsync
      - run: echo "$PWD/runtimes/node_modules/.bin" >> "$GITHUB_PATH"
      - run: npm test
      - run: npm run test:bun
      - run: deno fmt --check && deno lint && deno check mod.ts cli.ts lib && deno task test:docs

  compile:
    if: startsWith(github.ref, 'refs/tags/')
    needs: test
    strategy:
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: 2.9.9
      - run: deno task compile
      - name: Smoke test
        run: |
          test "$(dist/orderflow --version)" = "orderflow ${GITHUB_REF_NAME#v}"
          dist/orderflow demo --root "$RUNNER_TEMP/demo"
          dist/orderflow verify --strict --root "$RUNNER_TEMP/demo"
      - uses: actions/upload-artifact@v4
        with:
          name: orderflow-${{ matrix.os }}
          path: dist/

  publish:
    needs: compile
    runs-on: ubuntu-latest
    permissions:
      contents: read
      id-token: write
    steps:
      - uses: actions/checkout@v4
      - uses: denoland/setup-deno@v2
        with:
          deno-version: 2.9.9
      - run: deno install
      - run: deno publish
