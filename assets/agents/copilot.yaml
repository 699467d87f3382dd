# GitHub Copilot CLI, on a model provider of your own. It uses no GitHub login.
title: Copilot CLI
command: [copilot, --acp, --no-auto-update]
# Later wheels hold no binary.
install: |
  pip install --no-cache-dir --root-user-action=ignore --no-deps --target /opt/evalrun/copilot github-copilot-sdk==1.0.2
  chmod +x /opt/evalrun/copilot/copilot/bin/copilot
  ln -s /opt/evalrun/copilot/copilot/bin/copilot /usr/local/bin/copilot
  rm /usr/local/bin/claude
skills: .agents/skills
keep_out: [AGENTS.md, CLAUDE.md, GEMINI.md, .claude, .mcp.json, .github/copilot-instructions.md,
           .github/instructions, .github/skills, .github/agents, .github/hooks]
api:
  url: https://api.openai.com/v1
  url_variable: OPENAI_BASE_URL
  key_variable: OPENAI_API_KEY
model: gpt-4.1
env:
  COPILOT_OFFLINE: "true"
  COPILOT_MODEL: ${model}
  COPILOT_PROVIDER_BASE_URL: ${api_url}
  COPILOT_PROVIDER_API_KEY: ${api_key}
  # With --acp, this version opens a session only once it is signed in: here, with that same key.
  COPILOT_ENABLE_ALT_PROVIDERS: "true"
  OPENAI_BASE_URL: ${api_url}
  OPENAI_API_KEY: ${api_key}
loader:
  max_description: 1024
  long_description: drop
  strict_yaml: true
  hidden_by: [disable-model-invocation]
