import type { ComponentChildren, VNode } from "preact";
import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { Button, type ButtonProps } from "./button.tsx";
import { Form, type FormProps } from "./form.tsx";

interface DialogProps {
  readonly title: string;
  readonly wide?: boolean;
  readonly children: ComponentChildren;
  /** Without it, the dialog cannot be dismissed. */
  onClose?(): void;
}

/** Modal for as long as it is drawn. The browser keeps the focus inside, and gives it back afterwards. */
export function Dialog({ title, wide, children, onClose }: DialogProps): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  useLayoutEffect(() => {
    const element = dialog.current;
    element?.showModal();
    return () => element?.close();
  }, []);
  const dismiss = (event: Event): void => {
    event.preventDefault();
    onClose?.();
  };
  // A browser lets a page refuse Escape only once in a row, and then closes the dialog itself.
  const reopen = (): void => {
    if (dialog.current?.isConnected) dialog.current.showModal();
  };
  return (
    <dialog ref={dialog} class={wide ? "wide" : ""} aria-labelledby={titleId} onCancel={dismiss} onClose={reopen}>
      <div class="stack">
        <h2 id={titleId}>{title}</h2>
        {children}
      </div>
      {onClose && <Button icon="close" label="Close" onClick={onClose} />}
    </dialog>
  );
}

type FormDialogProps = Required<Pick<DialogProps, "title" | "onClose">> & Pick<DialogProps, "wide"> & FormProps;

/** Closes once `onSubmit` has succeeded. */
export function FormDialog({ title, wide, onClose, onSubmit, ...form }: FormDialogProps): VNode {
  return (
    <Dialog title={title} wide={wide} onClose={onClose}>
      <Form {...form} onCancel={onClose} onSubmit={(values) => onSubmit(values).then(onClose)} />
    </Dialog>
  );
}

/** A button, and the dialog that it opens. */
export function Opener(props: ButtonProps & { dialog(close: () => void): VNode }): VNode {
  const [isOpen, setOpen] = useState(false);
  return (
    <>
      <Button {...props} onClick={() => setOpen(true)} />
      {isOpen && props.dialog(() => setOpen(false))}
    </>
  );
}

interface ConfirmProps extends ButtonProps {
  readonly question: string;
  readonly consequence: ComponentChildren;
  readonly action: string;
  readonly onConfirm: FormProps["onSubmit"];
}

/** A button that asks first. */
export function Confirm({ question, consequence, action, onConfirm, ...button }: ConfirmProps): VNode {
  const dialog = (close: () => void): VNode => (
    <FormDialog title={question} action={action} tone="danger" onSubmit={onConfirm} onClose={close}>
      <div class="stack">{consequence}</div>
    </FormDialog>
  );
  return <Opener {...button} dialog={dialog} />;
}
