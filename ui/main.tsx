import { render } from "preact";
import { App } from "./app/app.tsx";
import { applyTheme, storedTheme } from "./app/theme.ts";

applyTheme(storedTheme());
render(<App />, document.body);
