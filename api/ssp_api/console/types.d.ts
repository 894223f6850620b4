// The API's documents, as `make lint-js` generates them from openapi.yaml, and what the console builds from them.

import type { components } from "../../../.types/openapi.js";

export type Api = components["schemas"];
export type Id = string | number;

/** One version of one network. Nothing in it changes: a newer one replaces it. */
export type View = Readonly<{
  name: string;
  path: string;
  /** Tells networks apart, and a network from a deleted one of the same name. */
  key: string;
  status: Api["Status"];
  allocation: Api["PublishedAllocation"];
  /** The newest state. It is ahead of the allocation while a plan is pending or held back. */
  state: Api["NetworkState"];
  editTag: string | null;
  history: Api["Publication"][];
  delivery: Required<Pick<Api["DeliveryPage"], "undelivered" | "missing">>;
  measured: Api["MeasuredDevice"][];
  scene: Scene;
}>;

export type SceneNode = { id: string; role: string; up: boolean; hasExpired: boolean; isRemoved: boolean };
export type SceneDevice = { id: string; orders?: Partial<Api["ServedDevice"]>; sends?: Api["LorawanDevice"] };
export type Scene = {
  nodes: Map<string, SceneNode>;
  devices: Map<string, SceneDevice>;
  byNode: Map<SceneNode | undefined, SceneDevice[]>;
  links: Api["LinkLoad"][];
};

/** Its tone, followed by its words and links. */
export type Notice = [string, ...(string | Node)[]];
