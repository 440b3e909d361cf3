name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        node: [20, 24]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
          cache: npm
      # The tests build the etcd that we ship.
      - uses: actions/setup-go@v5
        with: { go-version: "1.26", cache: false }
      - run: bash .ci/run
      - run: npm run test:install

  deploy:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-node@v4
        with:
          node-version: 24
          cache: npm
      # The tests build the etcd that we ship.
      - uses: actions/setup-go@v5
        with: { go-version: "1.26", cache: false }
      - run: npm ci --ignore-scripts
      - run: npm run test:docker
      - uses: mamba-org/setup-micromamba@v2
      # Network namespaces take root.
      - run: sudo apt-get update && sudo apt-get install --yes nftables
      - run: sudo --preserve-env env "PATH=$PATH" npm run test:deploy
