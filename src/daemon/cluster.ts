// What the daemon shows the other cosigners, by the setup in force.
import { cosignerName } from "../config/cosigner-name.js";
import type { Cluster } from "../threshold/service.js";
import { connectedClients, type Setup } from "./setup.js";

export const clusterView = (setup: () => Setup): Cluster => ({
  isPeer(name) {
    const { id, cosigners = [] } = setup().config.threshold ?? {};
    return cosigners.some((_, index) => index + 1 !== id && name === cosignerName(index + 1));
  },
  validatorCount: () => setup().members.length,
  find(id) {
    const validator = setup().members.find(({ seat }) => seat.validator?.id === id)?.seat.validator;
    if (!validator?.member) return undefined;
    return { member: validator.member, hasNode: () => validator.hasNode(connectedClients(setup())) };
  },
});
