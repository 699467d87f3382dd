name: evalrun
description: Run the skill evals that a change can affect, and report before and after.
branding:
  icon: check-circle
  color: green

inputs:
  anthropic-api-key:
    description: The API key. A pull request from a fork has none, and gets `check` and `prove`.
    default: ""
  path:
    description: The skills, plugins or repository to test, one to a line.
    default: "."
  args:
    description: More flags for `evalrun docker`, split as a shell would, with nothing expanded.
    default: --network none
  compare:
    description: On a pull request, also run the base branch's version of each skill.
    default: "true"
  github-token:
    description: "With `pull-requests: write`, keeps one comment up to date. Empty turns that off."
    default: ${{ github.token }}

outputs:
  run-dir:
    description: The run's folder. Empty where nothing ran.
    value: ${{ steps.run.outputs.run-dir }}

# Inputs reach the steps only as environment variables, so that none is ever read as shell text.
runs:
  using: composite
  steps:
    - id: install
      name: Install evalrun
      shell: bash
      run: |
        python3 -m venv "$RUNNER_TEMP/evalrun/venv"
        "$RUNNER_TEMP/evalrun/venv/bin/pip" install --quiet \
          --constraint "$GITHUB_ACTION_PATH/requirements.lock" "$GITHUB_ACTION_PATH"
        cd "$GITHUB_ACTION_PATH"
        echo "image-key=$(cat Dockerfile runner/hosts/agents/*/install*.py | sha256sum | cut -c1-16)" \
          >>"$GITHUB_OUTPUT"

    - id: image
      name: Restore the image
      uses: actions/cache/restore@v4
      with:
        path: ${{ runner.temp }}/evalrun/image.tar
        key: evalrun-image-${{ runner.arch }}-${{ steps.install.outputs.image-key }}

    - name: Load or build the image
      shell: bash
      run: |
        cd "$RUNNER_TEMP/evalrun"
        if [ -f image.tar ]; then
          docker load --quiet --input image.tar
        else
          docker save --output image.tar "$(venv/bin/evalrun image build)"
        fi

    - name: Save the image
      if: steps.image.outputs.cache-hit != 'true'
      uses: actions/cache/save@v4
      with:
        path: ${{ runner.temp }}/evalrun/image.tar
        key: ${{ steps.image.outputs.cache-primary-key }}

    - id: runs
      name: Restore earlier runs
      uses: actions/cache/restore@v4
      with:
        path: ${{ runner.temp }}/evalrun/runs
        key: evalrun-runs-${{ github.job }}-${{ strategy.job-index }}-${{ github.run_id }}-${{ github.run_attempt }}
        restore-keys: evalrun-runs-${{ github.job }}-${{ strategy.job-index }}-

    - id: run
      name: Run what changed
      shell: bash
      env:
        ANTHROPIC_API_KEY: ${{ inputs.anthropic-api-key || env.ANTHROPIC_API_KEY }}
        INPUT_PATH: ${{ inputs.path }}
        INPUT_ARGS: ${{ inputs.args }}
        INPUT_COMPARE: ${{ inputs.compare }}
        INPUT_GITHUB_TOKEN: ${{ inputs.github-token }}
      run: |
        "$RUNNER_TEMP/evalrun/venv/bin/python" -I -m runner.cli.github.action "$RUNNER_TEMP/evalrun/runs"

    - name: Save the runs
      if: ${{ !cancelled() && steps.run.outputs.run-dir != '' }}
      uses: actions/cache/save@v4
      with:
        path: ${{ runner.temp }}/evalrun/runs
        key: ${{ steps.runs.outputs.cache-primary-key }}
