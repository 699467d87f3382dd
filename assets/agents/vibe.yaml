title: Mistral Vibe
command: [vibe-acp]
# It needs Python 3.12, which the image lacks. Its exact pin of certifi is not on every mirror.
install: |
  pip install --no-cache-dir --root-user-action=ignore --target /tmp/tools uv py-rattler
  PYTHONPATH=/tmp/tools RATTLER_CACHE_DIR=/tmp/tools/cache python3 -c '
  import asyncio, rattler
  async def main():
      found = await rattler.solve(["conda-forge"], ["python=3.12"], virtual_packages=rattler.VirtualPackage.detect())
      await rattler.install(found, "/opt/evalrun/vibe", show_progress=False)
  asyncio.run(main())'
  echo certifi >/tmp/tools/override.txt
  /tmp/tools/bin/uv pip install -q --no-cache --compile-bytecode --python /opt/evalrun/vibe/bin/python \
    --override /tmp/tools/override.txt mistral-vibe==3.0.3
  ln -s /opt/evalrun/vibe/bin/vibe-acp /usr/local/bin/
  rm -rf /tmp/tools /usr/local/bin/claude
skills: .agents/skills
keep_out: [AGENTS.md, .vibe]
api:
  url: https://api.mistral.ai/v1
  url_variable: MISTRAL_BASE_URL
  key_variable: MISTRAL_API_KEY
env:
  MISTRAL_API_KEY: ${api_key}
  VIBE_ACTIVE_MODEL: ${model}
  VIBE_PROVIDERS: '[{"name": "mistral", "api_base": "${api_url}/v1", "api_key_env_var": "MISTRAL_API_KEY", "backend": "mistral"}]'
  # Otherwise it sends the key to its maker at start, for managed settings.
  VIBE_VIBE_BASE_URL: ${api_url}
  VIBE_CONSOLE_BASE_URL: ${api_url}
  VIBE_ENABLE_TELEMETRY: "false"
  VIBE_ENABLE_UPDATE_CHECKS: "false"
  VIBE_ENABLE_AUTO_UPDATE: "false"
  VIBE_ENABLE_CONNECTORS: "false"
  VIBE_EXPERIMENTS__ENABLE: "false"
  VIBE_API_RETRY_MAX_ELAPSED_TIME: "5"
files:
  # It ignores the skills of a folder that is not trusted.
  .vibe/trusted_folders.toml: 'trusted = ["${workspace}"]'
reports_cost: true
invokes_by_slash: true
loader:
  max_description: 1024
  long_description: drop
  strict_yaml: true
  requires: [name, description]
  name_pattern: "[a-z0-9]+(-[a-z0-9]+)*"
  hidden_by: [disable-model-invocation, agents/openai.yaml]
