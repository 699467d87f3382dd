"""Asking a model through Chat Completions, as OpenAI, Ollama, vLLM and many others serve it."""

import random
import time
from dataclasses import replace
from typing import Any

import httpx2

from runner.auth.redaction import Redactor
from runner.errors import FailureKind, TrialError
from runner.llm.anthropic_model import RETRIES, TIMEOUT_S, json_object_in
from runner.llm.api_errors import UnusableAnswer, is_about_images, seconds_to_wait
from runner.llm.claude_models import MAX_TOKENS
from runner.llm.model import Answer, Question
from runner.llm.openai_endpoint import (
    CHECK_URL,
    OpenAiEndpoint,
    connection_error,
    data_url,
    response_error,
)
from runner.text import one_line
from runner.trace import Usage

Json = dict[str, Any]

ASSUMED_CONTEXT_TOKENS = 128_000
FIRST_WAIT_S = 0.5
_MAX_WAIT_S = 60
_SMALLEST_WINDOW = 1000


class OpenAiModel:
    """A `Model` that asks for structured output, and does without whatever the server refuses."""

    def __init__(
        self, endpoint: OpenAiEndpoint, name: str, context_tokens: int, redactor: Redactor
    ) -> None:
        self.name = name
        self._redactor = redactor
        redactor.add(endpoint.key)
        self._max_tokens = min(MAX_TOKENS, context_tokens // 4)
        timeout = httpx2.Timeout(TIMEOUT_S, connect=10)
        self._client = httpx2.Client(**endpoint.client_settings(), timeout=timeout)

    def close(self) -> None:
        self._client.close()

    def ask(self, question: Question) -> Answer:
        # A file in the workspace may hold the agent's credential, which is not for this server.
        parts = (self._redactor.text(it) if isinstance(it, str) else it for it in question.parts)
        response = self._post(self._body(replace(question, parts=tuple(parts))))
        try:
            completion = response.json()
            choice, counts = completion["choices"][0], completion.get("usage") or {}
            content = choice["message"].get("content") or ""
            blocks = [{"text": content}] if isinstance(content, str) else content
            text = "".join(block.get("text", "") for block in blocks)
            usage = Usage(
                input_tokens=counts.get("prompt_tokens") or 0,
                output_tokens=counts.get("completion_tokens") or 0,
            )
        except (ValueError, LookupError, TypeError, AttributeError):
            message = f"What answered is not a chat completion: {one_line(response.text)!r}."
            raise TrialError(FailureKind.API_ERROR, message, fix=CHECK_URL) from None
        _confirm_all_was_read(question, usage)
        stop = "refusal" if choice["message"].get("refusal") else choice.get("finish_reason")
        if stop in ("refusal", "length", "content_filter"):
            raise UnusableAnswer(f"The model stopped early: {stop}.", None)
        return Answer(json_object_in(text, None), usage, None)

    def _body(self, question: Question) -> Json:
        texts = [part for part in question.parts if isinstance(part, str)]
        blocks = [
            {"type": "text", "text": part}
            if isinstance(part, str)
            else {"type": "image_url", "image_url": {"url": data_url(part)}}
            for part in question.parts
        ]
        # A server for a model that reads only text may take nothing but a string.
        content = "\n\n".join(texts) if len(texts) == len(blocks) else blocks
        schema = {"name": "answer", "strict": True, "schema": question.schema}
        return {
            "model": self.name,
            "max_tokens": self._max_tokens,
            "messages": [
                {"role": "system", "content": question.system},
                {"role": "user", "content": content},
            ],
            "response_format": {"type": "json_schema", "json_schema": schema},
        }

    def _post(self, body: Json) -> httpx2.Response:
        retries = 0
        while True:
            wait = None
            try:
                response = self._client.post("chat/completions", json=body)
            except httpx2.RequestError as fault:
                error, is_transient = connection_error(fault), True
            else:
                if response.is_success:
                    return response
                error, status = response_error(response), response.status_code
                if status in (400, 422) and _adapted(body, response.text):
                    continue
                # llama.cpp refuses an image with a 500.
                is_transient = status in (408, 429) or (
                    status >= 500 and not is_about_images(error.message)
                )
                wait = seconds_to_wait(response.headers.get("retry-after", ""))
            if wait is None:
                wait = FIRST_WAIT_S * 2**retries * random.uniform(0.75, 1)
            is_transient &= error.kind is not FailureKind.USAGE_LIMIT and wait <= _MAX_WAIT_S
            if not is_transient or retries == RETRIES:
                raise error
            retries += 1
            time.sleep(wait)


def _adapted(body: Json, objection: str) -> bool:
    """Changes the setting that the server objects to. False where there is none left to change."""
    if "max_tokens" in body and "max_tokens" in objection:
        limit = body.pop("max_tokens")
        # OpenAI's newer models refuse the older name, which is the only one that Ollama reads.
        if "'max_completion_tokens' instead" in objection:
            body["max_completion_tokens"] = limit
        return True
    if "response_format" in body and ("response_format" in objection or "json_schema" in objection):
        if body.pop("response_format")["type"] == "json_schema":
            body["response_format"] = {"type": "json_object"}
        return True
    return False


def _confirm_all_was_read(question: Question, usage: Usage) -> None:
    """Raise if the server truncated the prompt, which Ollama does silently."""
    words = sum(len(part.split()) for part in question.parts if isinstance(part, str))
    # Every word is at least one token.
    if _SMALLEST_WINDOW <= usage.input_tokens < words:
        raise TrialError(
            FailureKind.API_ERROR,
            f"The server read only {usage.input_tokens:,} tokens, which must be its context size.",
            fix="Give the server a larger one.",
        )
