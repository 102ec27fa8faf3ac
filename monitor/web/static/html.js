// Preact with htm: markup in template strings, where every value stays text.

import htm from "./vendor/htm.js";
import { h } from "./vendor/preact.js";

export { render } from "./vendor/preact.js";
export * from "./vendor/hooks.js";
export const html = htm.bind(h);

/** A user's name for something, kept from turning the text around it. */
export const named = (text) => html`<bdi>${text}</bdi>`;
export const tag = (tone, text) => html`<span class="tag ${tone}">${text}</span>`;
export const notice = (tone, lines) =>
  lines.length > 0 && html`<ul class="notice ${tone}">${lines.map((line) => html`<li>${line}</li>`)}</ul>`;
export const Panel = ({ title, name = "", children }) =>
  html`<section class="panel ${name}">${title && html`<h3>${title}</h3>`}${children}</section>`;
