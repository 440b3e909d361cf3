import type { ComponentChildren, VNode } from "preact";
import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { Button, type ButtonProps } from "./button.tsx";
import { Problem } from "./notices.tsx";

/** What a form holds. An empty field is `undefined`, which leaves it to the server's default. */
export class FormValues {
  readonly #data: FormData;

  constructor(form: HTMLFormElement) {
    this.#data = new FormData(form);
  }

  verbatim(name: string): string {
    return String(this.#data.get(name) ?? "");
  }

  text(name: string): string | undefined {
    return this.verbatim(name).trim() || undefined;
  }

  number(name: string): number | undefined {
    return this.text(name) === undefined ? undefined : Number(this.text(name));
  }

  /** Separated by commas. */
  list(name: string): string[] | undefined {
    return this.text(name)
      ?.split(",")
      .flatMap((item) => item.trim() || []);
  }

  flag(name: string): boolean {
    return this.#data.has(name);
  }
}

export interface FormProps {
  readonly children: ComponentChildren;
  /** The text of the button that submits. */
  readonly action: string;
  readonly tone?: ButtonProps["tone"];
  readonly disabled?: boolean;
  /** Goes beside the buttons. */
  readonly aside?: ComponentChildren;
  /** What it throws is shown in the form, which keeps its input. */
  onSubmit(values: FormValues): Promise<unknown>;
  onCancel?(): void;
}

export function Form({ children, action, tone = "primary", disabled, aside, onSubmit, onCancel }: FormProps): VNode {
  const form = useRef<HTMLFormElement>(null);
  const [{ isBusy, error }, setState] = useState<{ isBusy?: boolean; error?: unknown }>({});
  useLayoutEffect(() => form.current?.querySelector<HTMLElement>("[autofocus]")?.focus(), []);

  const submit = (event: Event): void => {
    event.preventDefault();
    // A dialog may lie within another form.
    event.stopPropagation();
    if (isBusy || disabled || form.current === null) return;
    setState({ isBusy: true });
    onSubmit(new FormValues(form.current)).then(
      () => setState({}),
      (error: unknown) => setState({ error }),
    );
  };
  return (
    <form ref={form} class="stack" aria-busy={isBusy} onSubmit={submit}>
      {children}
      <Problem error={error} />
      <div class="actions">
        <span class="grow">{aside}</span>
        {onCancel && <Button onClick={onCancel}>Cancel</Button>}
        <Button submits tone={tone} disabled={isBusy || disabled}>
          {action}
        </Button>
      </div>
    </form>
  );
}

interface FieldProps {
  readonly label: string;
  readonly name: string;
  readonly hint?: string;
  readonly type?: "text" | "password" | "number";
  readonly min?: number;
  readonly placeholder?: string;
  readonly defaultValue?: string;
  readonly autocomplete?: string;
  readonly required?: boolean;
  readonly autofocus?: boolean;
}

export function Field({ label, hint, type = "text", ...input }: FieldProps): VNode {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <input
        id={id}
        type={type as "text"}
        autocomplete="off"
        spellcheck={false}
        aria-describedby={`${id}-hint`}
        {...input}
      />
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

interface ChoiceProps<Option extends string> {
  readonly label: string;
  readonly name?: string;
  readonly hint?: string;
  readonly options: readonly (readonly [value: Option, text: string])[];
  readonly value?: Option;
  onChange?(value: NoInfer<Option>): void;
}

export function Choice<Option extends string>(props: ChoiceProps<Option>): VNode {
  const { label, name, hint, options, value, onChange } = props;
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{label}</label>
      <select id={id} name={name} value={value} onChange={(event) => onChange?.(event.currentTarget.value as Option)}>
        {options.map(([option, text]) => (
          <option key={option} value={option}>
            {text}
          </option>
        ))}
      </select>
      {hint && <small>{hint}</small>}
    </div>
  );
}

interface CheckProps {
  readonly children: ComponentChildren;
  readonly name?: string;
  readonly checked?: boolean;
  onChange?(checked: boolean): void;
}

export function Check({ children, onChange, ...input }: CheckProps): VNode {
  return (
    <label class="check">
      <input type="checkbox" {...input} onChange={(event) => onChange?.(event.currentTarget.checked)} />
      {children}
    </label>
  );
}

/** Narrows a list by name as the user types. */
export function NameFilter({ label, onChange }: { label: string; onChange(part: string): void }): VNode {
  return (
    <input
      type="search"
      aria-label={label}
      placeholder={label}
      onInput={(event) => onChange(event.currentTarget.value.trim().toLowerCase())}
    />
  );
}
