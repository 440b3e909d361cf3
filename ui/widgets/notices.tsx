/** The ways to tell the user something. */
import type { ComponentChildren, VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { messageOf } from "../../common/errors.ts";
import { ApiError } from "../api/client.ts";
import { capitalized } from "./format.ts";
import { Icon, type IconName } from "./icon.tsx";

export type Tone = "good" | "warn" | "bad" | "busy" | "plain";

const TOAST_MS = 6000;
let showToast: ((text: string) => void) | undefined;

export function toast(text: string): void {
  showToast?.(text);
}

export function Toasts(): VNode {
  const [latest, setLatest] = useState<{ text: string }>();
  showToast = (text) => setLatest({ text });
  useEffect(() => {
    const timer = setTimeout(() => setLatest(undefined), TOAST_MS);
    return () => clearTimeout(timer);
  }, [latest]);
  return (
    <div class="toasts" role="status">
      {latest && <p>{latest.text}</p>}
    </div>
  );
}

export function Problem({ error }: { error: unknown }): VNode | null {
  if (error === undefined) return null;
  return (
    <p class="notice bad" role="alert">
      <span>{capitalized(messageOf(error))}</span>
      {error instanceof ApiError && error.errorNum !== undefined && <small>Error {error.errorNum}</small>}
    </p>
  );
}

export function Badge({ tone = "plain", children }: { tone?: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Empty(props: { icon: IconName; title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <Icon name={props.icon} />
      <strong>{props.title}</strong>
      <span>{props.children}</span>
    </div>
  );
}
