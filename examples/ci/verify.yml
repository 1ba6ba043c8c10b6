# Copy to .github/workflows/. It fails when a locked experiment no longer repeats.
name: verify
on: [push, pull_request]
permissions:
  contents: read

jobs:
  verify:
    runs-on: ubuntu-latest
    env:
      GNNC_CACHE: ${{ github.workspace }}/.gnnc-cache
    steps:
      - uses: actions/checkout@v4
      # Downloaded data sets, partitions and codes.
      - uses: actions/cache@v4
        with:
          path: .gnnc-cache
          key: gnnc-${{ hashFiles('experiments/*.lock') }}
      # Set both variables in the repository's settings. Bits are promised for one version, so pin it.
      - run: cargo install --locked --git "$REPOSITORY" --rev "$REVISION" gnnc
        env:
          REPOSITORY: ${{ vars.GNNC_REPOSITORY }}
          REVISION: ${{ vars.GNNC_REVISION }}
      - run: gnnc verify experiments/*.yaml --junit verify.xml
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: verify
          path: verify.xml
