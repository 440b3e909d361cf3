import type { ComponentChildren, VNode } from "preact";
import { Icon, type IconName } from "./icon.tsx";
import { toast } from "./notices.tsx";

export interface ButtonProps {
  readonly children?: ComponentChildren;
  readonly icon?: IconName;
  /** For a button that shows no text, or too little to tell it from its neighbours. */
  readonly label?: string;
  readonly tone?: "primary" | "danger";
  readonly submits?: boolean;
  readonly disabled?: boolean;
  /** Why it may not be used. It stays within reach of the keyboard, and gives the reason when pressed. */
  readonly denied?: string;
  onClick?(): void;
}

export function Button({ children, icon, label, tone, submits, disabled, denied, onClick }: ButtonProps): VNode {
  const press = (event: MouseEvent): void => {
    // The second half of a double click may land on a button that has only just appeared.
    const isAccident = tone === "danger" && event.detail > 1;
    if (denied === undefined && !disabled && !isAccident) return void onClick?.();
    event.preventDefault();
    if (denied !== undefined) toast(denied);
  };
  return (
    <button
      type={submits ? "submit" : "button"}
      class={`button ${tone ?? ""} ${children === undefined ? "bare" : ""}`}
      aria-label={label}
      aria-disabled={disabled || denied !== undefined}
      title={denied ?? label}
      onClick={press}
    >
      {icon && <Icon name={icon} />}
      {children}
    </button>
  );
}
