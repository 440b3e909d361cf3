/** How many shards and copies to make: asked alike for a collection and for a graph. */
import type { VNode } from "preact";
import { Field, type FormValues } from "../widgets/form.tsx";

export function CopyFields(): VNode {
  const count = { type: "number", min: 1, placeholder: "Default" } as const;
  return (
    <div class="row">
      <Field {...count} label="Shards" name="numberOfShards" hint="A reshard can change it" />
      <Field {...count} label="Replication factor" name="replicationFactor" hint="Copies of each shard" />
      <Field {...count} label="Write concern" name="writeConcern" hint="Copies that a write needs" />
    </div>
  );
}

export function copiesIn(values: FormValues): Record<string, number | undefined> {
  const names = ["numberOfShards", "replicationFactor", "writeConcern"];
  return Object.fromEntries(names.map((name) => [name, values.number(name)]));
}
