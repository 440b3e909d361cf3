import type { VNode } from "preact";
import { Button } from "../widgets/button.tsx";
import { Dialog } from "../widgets/dialog.tsx";
import { Field, Form } from "../widgets/form.tsx";
import { logIn, logOut } from "./session.ts";

interface Props {
  readonly user?: string;
  onDone(): Promise<void>;
}

export function Brand(): VNode {
  return (
    <div class="brand">
      <img src="/_ui/icon.svg" alt="" />
      Zutano
    </div>
  );
}

export function Login(props: Props): VNode {
  return (
    <main class="entrance">
      <div class="card stack">
        <Brand />
        <LoginForm {...props} />
      </div>
    </main>
  );
}

/** Lies over the page, which stays as it was. */
export function RenewSession(props: Props): VNode {
  return (
    <Dialog title="Your session has ended">
      <LoginForm {...props} />
    </Dialog>
  );
}

function LoginForm({ user, onDone }: Props): VNode {
  const isRenewal = user !== undefined;
  return (
    <Form
      action="Log in"
      aside={isRenewal && <Button onClick={logOut}>Log out</Button>}
      onSubmit={async (values) => {
        await logIn(values.text("username") ?? "", values.verbatim("password"));
        await onDone();
      }}
    >
      <Field label="User name" name="username" autocomplete="username" defaultValue={user} autofocus={!isRenewal} />
      <Field label="Password" name="password" type="password" autocomplete="current-password" autofocus={isRenewal} />
    </Form>
  );
}
