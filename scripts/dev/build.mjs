/** npm runs this after it installs a clone and before it packs one, which is how a git install gets its `dist/`. */
import { buildDist } from "./compile.mjs";

buildDist();
