/** Writes proto/generated from the .proto files: their TypeScript types, and a descriptor that loads without parsing. */
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import protobuf from "protobufjs";

const PROTO = new URL("../../proto/", import.meta.url);
const HEADER = "// Generated from proto/*.proto by `npm run generate`. Do not edit.\n";
const SCALARS: Readonly<Record<string, string>> = {
  double: "number",
  uint32: "number",
  bool: "boolean",
  string: "string",
  bytes: "Uint8Array",
};

function parse(options: protobuf.IParseOptions): protobuf.Root {
  const root = new protobuf.Root();
  const files = readdirSync(PROTO).filter((name) => name.endsWith(".proto"));
  for (const file of files.sort()) protobuf.parse(readFileSync(new URL(file, PROTO), "utf8"), root, options);
  root.resolveAll();
  return root;
}

function doc({ comment }: protobuf.ReflectionObject, indent = ""): string {
  return comment ? `${indent}/** ${comment.replaceAll("\n", `\n${indent} * `)} */\n` : "";
}

function fieldType(field: protobuf.Field): string {
  const type = field.resolvedType?.name ?? SCALARS[field.type];
  if (type === undefined) throw new Error(`${field.fullName}: no TypeScript type for ${field.type}`);
  return field.repeated ? `readonly ${type}[]` : type;
}

function messageInterface(type: protobuf.Type): string {
  if (type.fieldsArray.length === 0) return `export type ${type.name} = Record<string, never>;\n`;
  const fields = type.fieldsArray.map(
    (field) => `${doc(field, "  ")}  readonly ${field.name}${field.partOf ? "?" : ""}: ${fieldType(field)};\n`,
  );
  return `${doc(type)}export interface ${type.name} {\n${fields.join("")}}\n`;
}

function enumeration({ name, values }: protobuf.Enum): string {
  const members = Object.entries(values).map(([member, value]) => `${member}: ${value}`);
  return `export const ${name} = { ${members.join(", ")} } as const;
export type ${name} = (typeof ${name})[keyof typeof ${name}];\n`;
}

function methodRow(method: protobuf.Method): string {
  return `${doc(method, "  ")}  ${method.name}: { request: ${method.requestType}; reply: ${method.responseType} };\n`;
}

const members = (parse({ alternateCommentMode: true }).lookup("zutano") as protobuf.Namespace).nestedArray;
const types = members.filter((member) => member instanceof protobuf.Type);
const enums = members.filter((member) => member instanceof protobuf.Enum);
const methods = members
  .filter((member) => member instanceof protobuf.Service)
  .flatMap((service) => service.methodsArray);

const sections = [
  HEADER,
  ...enums.map(enumeration),
  ...types.map(messageInterface),
  `export interface Messages {\n${types.map(({ name }) => `  ${name}: ${name};\n`).join("")}}\n`,
  `export interface Methods {\n${methods.map(methodRow).join("")}}\n`,
];
writeFileSync(new URL("generated/messages.ts", PROTO), sections.join("\n"));

const { nested } = (parse({}).lookup("zutano") as protobuf.Namespace).toJSON();
const rows = Object.entries(nested ?? {}).map(([name, member]) => `  ${name}: ${JSON.stringify(member)},\n`);
writeFileSync(
  new URL("generated/descriptor.ts", PROTO),
  `${HEADER}\nexport const DESCRIPTOR: Record<string, object> = {\n${rows.join("")}};\n`,
);
