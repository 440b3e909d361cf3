/**
 * QuickJS, compiled to WebAssembly, with the shell's modules loaded.
 *
 * Invariant: an action can affect nothing but this sandbox's memory and the functions of `Outside`, and nothing that it
 * leaves in that memory is there for the next one. The whole engine lives in the memory, so copying back an image from
 * before the first action resets it. That takes a fraction of the time of loading the modules again.
 */
import { newQuickJSWASMModule, newVariant, type QuickJSHandle, RELEASE_SYNC } from "quickjs-emscripten";
import { KiB, MiB } from "../../common/limits.ts";
import { guestModules } from "./guest-modules.ts";
import { STACK_BYTES, type Task } from "./messages.ts";

/** The functions that the code in the sandbox can call. Only text and numbers cross, and objects as JSON text. */
export interface Outside {
  /** Takes the next part of a long body. The request itself has only the last. */
  addToBody(json: string): void;
  request(json: string): string;
  write(json: string): void;
  sleep(ms: number): void;
  /** The engine's own generator is part of the image, and would give every action the same numbers. */
  random(): number;
  returned(json: string): void;
  failed(json: string): void;
}

/** TypeScript has these types only among a browser's. */
interface Memory {
  readonly buffer: ArrayBuffer;
  grow(pages: number): number;
}
declare const WebAssembly: { readonly Memory: new (pages: { initial: number; maximum: number }) => Memory };

const PAGE_BYTES = 64 * KiB;
/** What the build of QuickJS asks for. */
const INITIAL_BYTES = 16 * MiB;

export class Sandbox {
  readonly #memory: Memory;
  readonly #image: Uint8Array;
  readonly run: (task: Task) => void;

  /** `onExhausted` must not return, since the engine's bindings take it for granted that they get memory. */
  static async create(outside: Outside, memoryBytes: number, onExhausted: () => never): Promise<Sandbox> {
    const wasmMemory = boundedMemory(memoryBytes, onExhausted);
    const [engine, modules] = await Promise.all([
      newQuickJSWASMModule(newVariant(RELEASE_SYNC, { wasmMemory })),
      guestModules(),
    ]);
    const runtime = engine.newRuntime({ maxStackSizeBytes: STACK_BYTES });
    const context = runtime.newContext();

    // These handles are never disposed. If an action could free a function, the image would refer to one that is gone.
    const functions = context.newObject();
    for (const [name, call] of Object.entries<(argument: never) => unknown>({ ...outside })) {
      const handle = context.newFunction(name, (argument?: QuickJSHandle) => {
        const isText = argument !== undefined && context.typeof(argument) === "string";
        const result = call(
          (argument && (isText ? context.getString(argument) : context.getNumber(argument))) as never,
        );
        if (typeof result === "number") return context.newNumber(result);
        return typeof result === "string" ? context.newString(result) : undefined;
      });
      context.setProp(functions, name, handle);
    }

    runtime.setModuleLoader(modules.load, modules.resolve);
    const guest = context.evalCode(modules.load(modules.entry), modules.entry, { type: "module" }).unwrap();
    runtime.removeModuleLoader();
    const start = context.callFunction(context.getProp(guest, "prepare"), context.undefined, functions).unwrap();

    return new Sandbox(wasmMemory, (task) => {
      context.callFunction(start, context.undefined, context.newString(JSON.stringify(task))).unwrap();
      runtime.executePendingJobs().unwrap();
    });
  }

  private constructor(memory: Memory, run: Sandbox["run"]) {
    this.#memory = memory;
    this.#image = new Uint8Array(memory.buffer).slice();
    this.run = run;
  }

  /** A memory cannot shrink, so one that has grown is given up with its thread. */
  get canReset(): boolean {
    return this.#memory.buffer.byteLength === this.#image.length;
  }

  reset(): void {
    new Uint8Array(this.#memory.buffer).set(this.#image);
  }
}

/**
 * QuickJS's own memory limit does not hold in this build, and a memory's maximum does. The allocator asks for more than
 * it needs and then for less, so a refusal would say little. It therefore gets all at its first request, which costs
 * nothing until it is used, and any further request means that the limit is reached.
 */
function boundedMemory(maximumBytes: number, onExhausted: () => never): Memory {
  const maximum = Math.floor(maximumBytes / PAGE_BYTES);
  const memory = new WebAssembly.Memory({ initial: INITIAL_BYTES / PAGE_BYTES, maximum });
  const grow = memory.grow.bind(memory);
  memory.grow = (pages) => {
    const left = maximum - memory.buffer.byteLength / PAGE_BYTES;
    return pages > left ? onExhausted() : grow(left);
  };
  return memory;
}
